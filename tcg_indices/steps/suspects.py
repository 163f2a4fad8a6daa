"""What deserves a warning in a day's figures. Frames in, frames out."""

import polars as pl

JUMP = 10
LARGE_MOVE = 0.2
LOW_LINKED_WEIGHT = 0.5


def price_jumps(prices: pl.DataFrame, price: str) -> pl.DataFrame:
    """Rows whose price is ten times, or a tenth of, the member's on the day before."""
    before = prices.select("member", day=pl.col("day") + pl.duration(days=1), before=price)
    now, then = pl.col(price), pl.col("before")
    return prices.join(before, ["day", "member"]).filter(
        (now >= then * JUMP) | (then >= now * JUMP)
    )


def jump_warnings(jumps: pl.DataFrame, price: str, subject: pl.Expr, unit: str) -> pl.DataFrame:
    before, now = (pl.col(name).round_sig_figs(6) for name in ("before", price))
    named = jumps.with_columns(subject=subject, unit=pl.lit(unit))
    return _warnings(named, "price_jump", pl.format("went from {} to {} in a day", before, now))


def level_warnings(values: pl.DataFrame) -> list[pl.DataFrame]:
    """`values` has each index's `unit`, its slug as `subject`, and its `move`."""
    move, linked = pl.col("move"), pl.col("linked_weight")
    return [
        _warnings(
            values.filter(move.abs() >= LARGE_MOVE),
            "large_move",
            pl.format("moved {}%", (move * 100).round(1)),
        ),
        _warnings(
            values.filter(linked < LOW_LINKED_WEIGHT),
            "low_linked_weight",
            pl.format("linked only {}% of its weight to its last level", (linked * 100).round(1)),
        ),
    ]


def pause_warnings(paused: pl.DataFrame, min_constituents: int) -> pl.DataFrame:
    reason = f"is paused: it needs {min_constituents} active members with some weight"
    return _warnings(paused, "paused", pl.lit(reason))


def cap_warnings(marks: pl.DataFrame) -> pl.DataFrame:
    too_few = marks.filter("too_few_for_cap").with_columns(day="as_of").unique(["index_id", "day"])
    reason = "has too few members for its cap, so they have equal weights"
    return _warnings(too_few, "too_few_for_cap", pl.lit(reason))


def _warnings(rows: pl.DataFrame, kind: str, message: pl.Expr) -> pl.DataFrame:
    named = rows.with_columns(as_of_date="day", kind=pl.lit(kind), message=message)
    return named.select("unit", "as_of_date", "kind", "subject", "message")
