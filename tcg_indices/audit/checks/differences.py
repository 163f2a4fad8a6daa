"""Finding the first row in which what is stored is not what it should be."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import polars as pl

#: The relative error allowed to doubles that were summed or multiplied in another order.
NOISE = 1e-12


class Difference(NamedTuple):
    day: date
    what: str
    member: int | None = None
    index_id: int | None = None


def report_where(rows: pl.DataFrame, wrong: pl.Expr, what: str) -> Iterator[Difference]:
    """Yield a difference for each index's first wrong row. `what` may name columns in braces."""
    found = rows.filter(wrong)
    if found.height:
        found = found.sort("day", pl.selectors.matches("^member$"))
        firsts = found.unique("index_id", keep="first") if "index_id" in found else found.head(1)
        for row in firsts.iter_rows(named=True):
            said = what.format(**{name: _format(value) for name, value in row.items()})
            yield Difference(row["day"], said, row.get("member"), row.get("index_id"))


def report_each(rows: pl.DataFrame, what: str) -> Iterator[Difference]:
    """Treat every row as wrong, and yield a difference for each index's first."""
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
    """Yield each index's first row whose column is not `right`, rounded to any `decimals`."""
    stored = pl.col(column)
    wrong = stored.ne_missing(right)
    if rows.schema[column].is_float():
        allowed = noise * right.abs() + (0 if decimals is None else 0.5000001 / 10**decimals)
        wrong &= ~((stored - right).abs() <= allowed).fill_null(False)
    shown = right if decimals is None else right.round(decimals)
    what = f"{subject.format(column)} is {{{column}}}, and should be {{right}}"
    if (found := rows.filter(wrong)).height:
        yield from report_each(found.with_columns(right=shown), what)


def _format(value: object) -> str:
    """Write a value for a message: "empty" for None, and a float to 15 digits."""
    return "empty" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
