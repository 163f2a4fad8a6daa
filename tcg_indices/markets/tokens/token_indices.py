"""Which token indices exist, and which tokens each may hold."""

import tomllib
from functools import cache
from importlib.resources import files

import polars as pl

from tcg_indices.domain.group_rules import TokenIndex
from tcg_indices.domain.names.slugs import slugify
from tcg_indices.domain.schemas import Tokens
from tcg_indices.domain.settings import Settings, parse_settings


def read_nemes_toml() -> str:
    """Return the text of the bundled settings file that defines the NEMES token indices."""
    return files("tcg_indices.markets.tokens").joinpath("nemes.toml").read_text(encoding="utf-8")


@cache
def _load_nemes() -> list[TokenIndex]:
    """Return the token indices that the bundled nemes.toml defines, parsed once."""
    return parse_settings(tomllib.loads(read_nemes_toml())).tokens


def get_token_indices(settings: Settings) -> dict[str, TokenIndex]:
    """Return the settings' token indices by slug, or the bundled Nemes ones if there are none."""
    return {index.slug: index for index in settings.tokens or _load_nemes()}


def find_benchmarks(settings: Settings, tokens: Tokens) -> dict[str, str]:
    """Return by slug the symbol of each benchmark that has quotes."""
    quoted = set(tokens.filter("quoted")["symbol"])
    return {slugify(symbol): symbol for symbol in settings.benchmarks if symbol in quoted}


def select_tokens(index: TokenIndex, tokens: Tokens) -> Tokens:
    """Return the tokens that the index may ever hold, going by its list, tags and exclusions."""
    symbol = pl.col("symbol")

    def has_any_tag(tags: list[str]) -> pl.Expr:
        """Test whether a token has any of these lower-case tags, ignoring the case of its own."""
        return pl.col("tags").list.eval(pl.element().str.to_lowercase().is_in(tags)).list.any()

    return tokens.filter(
        symbol.is_in(index.ever_listed) if index.members else True,
        has_any_tag(index.tags).fill_null(False) if index.tags else True,
        ~symbol.is_in([text.upper() for text in index.exclude]),
        ~has_any_tag(index.exclude_tags).fill_null(False),
    )
