"""Slugs: names in lower-case ASCII with hyphens, as URLs have them."""

import re
from functools import cache

import polars as pl


def slug_of(text: pl.Expr) -> pl.Expr:
    """Turn a column of names into slugs: `Pokémon Base` gives `pokemon-base`."""
    plain = text.str.normalize("NFKD").str.replace_all(r"\p{M}", "").str.to_lowercase()
    return plain.str.replace_all("[^a-z0-9]+", "-").str.strip_chars("-")


@cache
def slugify(text: str) -> str:
    """Turn one name into a slug: `Pokémon Base` gives `pokemon-base`."""
    # The default settings are checked on import, which must not start Polars' threads.
    if re.fullmatch("[A-Za-z0-9]+(-[A-Za-z0-9]+)*", text):
        return text.lower()
    return str(pl.select(slug_of(pl.lit(text))).item())
