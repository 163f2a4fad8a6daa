"""Finding the first row in which what is stored is not what it should be."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import polars as pl

#: The relative error allowed to doubles that were summed or multiplied in another order.
NOISE = 1e-12


class Difference(NamedTuple):
    """One way in which a stored row is wrong: the day, a description, and whose it is."""

    day: date
    what: str
    member: int | None = None
    index_id: int | None = None


def report_where(rows: pl.DataFrame, wrong: pl.Expr, what: str) -> Iterator[Difference]:
    """Yield a difference for each index's earliest row in which `wrong` is true.

    `what` is its text, in which `{column}` stands for that row's value.
    """
    wrong_rows = rows.filter(wrong)
    if wrong_rows.height:
        wrong_rows = wrong_rows.sort("day", pl.selectors.matches("^member$"))
        firsts = (
            wrong_rows.unique("index_id", keep="first")
            if "index_id" in wrong_rows
            else wrong_rows.head(1)
        )
        for row in firsts.iter_rows(named=True):
            text = what.format(**{name: _format(value) for name, value in row.items()})
            yield Difference(row["day"], text, row.get("member"), row.get("index_id"))


def report_each(rows: pl.DataFrame, what: str) -> Iterator[Difference]:
    """Treat every row as wrong, and yield a difference for each index's earliest one."""
    return report_where(rows, pl.lit(True), what)


def report_unlike(
    rows: pl.DataFrame,
    column: str,
    right: pl.Expr,
    *,
    decimals: int | None = None,
    noise: float = NOISE,
    subject: str = "{}",
) -> Iterator[Difference]:
    """Yield a difference for each index's earliest row whose `column` differs from `right`.

    Floats may differ by the relative error `noise`, and by rounding to `decimals` if given.
    `subject` is a template for the column's name in the message.
    """
    stored = pl.col(column)
    wrong = stored.ne_missing(right)
    if rows.schema[column].is_float():
        allowed = noise * right.abs() + (0 if decimals is None else 0.5000001 / 10**decimals)
        wrong &= ~((stored - right).abs() <= allowed).fill_null(False)
    rounded = right if decimals is None else right.round(decimals)
    what = f"{subject.format(column)} is {{{column}}}, and should be {{right}}"
    if (wrong_rows := rows.filter(wrong)).height:
        yield from report_each(wrong_rows.with_columns(right=rounded), what)


def _format(value: object) -> str:
    """Write a value for a message: "empty" for None, and a float to 15 digits."""
    return "empty" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
