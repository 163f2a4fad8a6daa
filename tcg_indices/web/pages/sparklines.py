"""The last weeks of each index, as an SVG path in a box of 90 by 28."""

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.queries.indices.index_details import read_levels_since
from tcg_indices.queries.reader import Reader

DAYS, HEIGHT = 90, 28


def with_sparklines(reader: Reader, indices: pl.DataFrame) -> pl.DataFrame:
    """Add each index's `sparkline`, an SVG path of its levels over the last 90 days.

    All end on the latest day that any of these indices published.
    """
    last = indices.select(pl.col("last_published_on").max()).item()
    if last is None:
        return indices.with_columns(sparkline=None)
    first = last - DAYS * DAY
    value, x = pl.col("value"), (pl.col("as_of_date") - first).dt.total_days()
    height = ((value - value.min()) / (value.max() - value.min())).fill_nan(0.5).over("index_id")
    y = (HEIGHT - 2 - height * (HEIGHT - 4)).round(1)
    # After a pause the pen lifts; "h0" leaves a dot where a day stands alone.
    step = pl.when(x.diff().over("index_id") == 1).then(pl.format("L{} {}", x, y))
    lines = (
        read_levels_since(reader, indices["id"].to_list(), first)
        .sort("index_id", "as_of_date")
        .with_columns(step=step.otherwise(pl.format("M{} {}h0", x, y)))
        .group_by(id="index_id")
        .agg(sparkline=pl.col("step").str.join(""))
    )
    return indices.join(lines, "id", "left", maintain_order="left")
