"""Each member at the close of one published day, beside itself on the next."""

import polars as pl

ROW = ["day", "member"]


def listed(events: pl.DataFrame, column: str) -> pl.DataFrame:
    """A row per event and member that it `added` or `removed`."""
    return events.select("as_of_date", "day", member=column).explode("member").drop_nulls()


def closes(rows: pl.DataFrame, events: pl.DataFrame, units: pl.DataFrame) -> pl.DataFrame:
    """What is held at the close of each day of `rows`, after any rebalance that used it."""
    events = events.join(rows.select(pl.col("day").unique()), "day", "semi")
    changed = units.join(events, "as_of_date").select(*ROW, "price", "units")
    kept = rows.join(listed(events, "removed"), ROW, "anti")
    return pl.concat(
        [kept.join(changed, ROW, "anti"), changed.join(kept.drop("price", "units"), ROW, "left")],
        how="diagonal",
    )


def links(rows: pl.DataFrame, closing: pl.DataFrame, days: pl.Series) -> pl.DataFrame:
    """A row per day but the first, and member held on it or at the close before it (`_before`)."""
    following = pl.DataFrame({"day": days, "next": days.shift(-1)}).drop_nulls()
    before = closing.join(following, "day").drop("day").rename({"next": "day"})
    today = rows.filter(pl.col("day") > days[0])
    return today.join(before, ROW, "full", suffix="_before", coalesce=True)
