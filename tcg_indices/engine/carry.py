"""Carrying a price over days that lack one."""

from datetime import date

import polars as pl


def carried(prices: pl.DataFrame, carry_days: int, first: date, last: date) -> pl.DataFrame:
    """Rows for `first` to `last`, repeated over gaps of up to `carry_days`, with their `age`.

    `prices` has a row per `member` and `day`, from `carry_days` before `first`.
    """
    day = pl.col("day").cast(pl.Int32)
    if carry_days == 0:
        aged = prices.with_columns(age=pl.lit(0, pl.Int32))
    else:
        gap = (day.shift(-1).over("member") - day).fill_null(carry_days + 1)
        aged = (
            prices.sort("day")
            .with_columns(age=pl.int_ranges(gap.clip(None, carry_days + 1), dtype=pl.Int32))
            .explode("age")
            .with_columns(day=(day + pl.col("age")).cast(pl.Date))
        )
    return aged.filter(pl.col("day").is_between(first, last))
