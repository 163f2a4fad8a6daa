"""Takes the list of tokens into a draft."""

from collections.abc import Collection

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables import merging
from tcg_indices.ingest.identity import token_ids
from tcg_indices.ingest.source import Source


def take_tokens(draft: Draft, delivered: pl.DataFrame, absent: Collection[str] = ()) -> None:
    """Merge delivered tokens into the draft's list, and give each new symbol the next id."""
    stored = draft.tokens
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
    difference = merging.find_differences(stored.drop("quoted"), rows.drop("quoted"))
    draft.counts["tokens"].update(merging.count_differences(difference, ["symbol"]))
    draft.put("tokens", rows.sort("token_id"))


def take_token_ids(draft: Draft, source: Source, replace: bool) -> None:
    """Store each symbol's latest source id in the draft, or raise if quotes give a symbol two.

    With `replace`, the stored ids of the delivered symbols are forgotten first.
    """
    stored = draft.table("token_ids")
    if source.token_ids is None or not (source.token_ids.height or stored.height):
        return
    if replace:
        stored = stored.join(source.tables["quotes"].rows_of([0]), "symbol", "anti")
    latest, problems = token_ids.compare(stored, source.token_ids)
    if problems:
        way_out = (
            "Their prices would be joined into one history. Give the newer token another symbol, "
            "or leave out the older one's quotes and run with --replace."
        )
        raise InputError("\n".join([*problems, way_out]))
    draft.put("token_ids", latest)
