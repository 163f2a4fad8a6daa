"""Every index that a catalogue and the settings yield, cards and tokens together."""

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.markets.cards.indices import card_indices
from tcg_indices.markets.tokens.indices import token_indices


def all_indices(printings: pl.DataFrame, tokens: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """A row per index. `unit` is its scope and family: the indices that are computed together."""
    scope = pl.col("set_id").cast(pl.String).fill_null("tokens")
    indices = pl.concat(
        [card_indices(printings, settings.card_families), token_indices(settings, tokens)],
        how="diagonal",
    ).with_columns(unit=scope + "/" + pl.col("family"))
    shared = indices.filter(pl.col("slug").is_duplicated()).sort("slug", "set_id").head(2)
    if shared.height:
        where = pl.format("set {}", "set_id").fill_null("tokens")
        first, second = shared.select(pl.format('"{}" ({})', "name", where)).to_series()
        raise InputError(
            f"{first} and {second} would share the slug {shared['slug'][0]}. Give one of them "
            "another `set_slug`, variant, suffix or slug."
        )
    return indices
