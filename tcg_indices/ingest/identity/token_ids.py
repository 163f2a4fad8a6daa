"""A symbol can pass from one token to another. Where quotes have ids, that is refused.

A column named just `id` may as well number the rows. It is taken for the tokens' ids only if most
quotes have the id of their symbol's quote before, in this source or in the last that had one.
"""

import polars as pl

from tcg_indices.domain.schemas import TOKEN_IDS, TokenIds
from tcg_indices.ingest.report import EXAMPLES, quote

_SERIES = ["column", "symbol"]


def compare(stored: TokenIds, delivered: TokenIds) -> tuple[TokenIds, list[str]]:
    """Return each token symbol's latest id, and error messages for symbols whose id has changed."""
    id_, day, is_certain = pl.col("id"), pl.col("as_of_date"), pl.col("is_certain")
    before = pl.col("id", "as_of_date").shift().over(_SERIES).name.suffix("_before")
    differs = id_ != pl.col("id_before")
    # Row numbers also stay alike when a day is delivered again, or each file counts from 1.
    stays = (~differs).filter(day != pl.col("as_of_date_before")).mean() >= 0.5
    is_reused = (pl.col("symbol").n_unique().over("column", "id") > 1) & (pl.col("column") == "id")
    rows = (
        pl.concat([stored, delivered])
        .sort(day, maintain_order=True)
        .with_columns(before)
        .with_columns(is_certain=(is_certain.any() | stays.fill_null(False)).over("column"))
    )
    spliced = rows.filter(is_certain, differs, ~is_reused).unique(
        "symbol", keep="first", maintain_order=True
    )
    problems = [
        f"quotes, column {row['column']}: {row['symbol']} has two ids, "
        f"{quote(row['id_before'])} on {row['as_of_date_before']} and {quote(row['id'])} on "
        f"{row['as_of_date']}."
        for row in spliced.head(EXAMPLES).iter_rows(named=True)
    ]
    return rows.unique(_SERIES, keep="last").select(TOKEN_IDS.names()).sort(_SERIES), problems
