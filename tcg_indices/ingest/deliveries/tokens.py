"""Takes the list of tokens into a draft."""

from collections.abc import Collection

import polars as pl

from tcg_indices.ingest.deliveries import merging
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.storage.inputs import ALL


def take_tokens(draft: Draft, delivered: pl.DataFrame, absent: Collection[str] = ()) -> None:
    """What is delivered wins, what it leaves out stays, and a new symbol gets the next id."""
    stored = draft.part("tokens", ALL)
    rows = (
        pl.concat([stored, delivered.drop(absent).sort("symbol")], how="diagonal")
        .group_by("symbol", maintain_order=True)
        .agg(pl.all().drop_nulls().last())
    )
    symbols = draft.manifest.symbols
    symbols += rows.filter(~pl.col("symbol").is_in(symbols))["symbol"].to_list()
    ids = {symbol: place for place, symbol in enumerate(symbols, 1)}
    rows = rows.with_columns(
        pl.col("quoted").fill_null(False),
        token_id=pl.col("symbol").replace_strict(ids, return_dtype=pl.Int64),
    )
    difference = merging.differing(stored.drop("quoted"), rows.drop("quoted"))
    draft.counts["tokens"].update(merging.counts(difference, ["symbol"]))
    draft.put("tokens", ALL, ALL, rows.sort("token_id"))
