"""What the money spent on a collection would have become in an index."""

import polars as pl

from tcg_indices.domain.names.labels import label_index
from tcg_indices.queries.collection.valuation import Valuation, read_levels
from tcg_indices.queries.reader import Reader, Row


def compare_with_index(reader: Reader, valuation: Valuation, slug: str) -> Row | None:
    """Compare a collection with the same money put into an index on each day of purchase.

    Returns the number of `rows`, their `cost` and `value`, `index_value` and `index_name`. A row
    counts if it has a cost, a value and a date on which the index had begun. With none, it is None.
    """
    levels = read_levels(reader, valuation, slug)
    bought = (
        valuation.rows.drop_nulls(["total_cost", "value", "acquired_on"])
        .filter(pl.col("acquired_on") <= valuation.on)
        .sort("acquired_on")
        .join_asof(levels.select(acquired_on="as_of_date", level="value"), on="acquired_on")
        .drop_nulls("level")
    )
    if bought.is_empty():
        return None
    grown = pl.col("total_cost") * levels["value"][-1] / pl.col("level")
    sums = bought.select(
        rows=pl.len(),
        cost=pl.sum("total_cost").round(2),
        value=pl.sum("value").round(2),
        index_value=grown.sum().round(2),
    )
    return sums.row(0, named=True) | {"index_name": label_index(reader.index(slug)["name"])}
