"""Finds the currencies that a batch names, since prices in different ones are never summed."""

import re

import polars as pl

from tcg_indices.ingest.applying.cells import Cells
from tcg_indices.ingest.notation import numbers
from tcg_indices.ingest.notation.texts import as_text, evaluate, expand
from tcg_indices.ingest.opening.sheet import SHEET
from tcg_indices.ingest.plan import MONEY
from tcg_indices.ingest.report import Report, quoted


class Currencies(dict[str, str]):
    """Each currency that was met, and where it was first met."""

    def watch(self, cells: Cells) -> None:
        plan = cells.plan
        if code := plan.layout.defaults.get("currency"):
            self.setdefault(code.upper(), plan.first.label)
        for column, code in plan.layout.currencies.items():
            self.setdefault(code, f"{plan.first.label}, column {plan.heading(column)}")
        for column in (*MONEY, "currency"):
            codes = _read_codes(cells, column)
            for at in codes.arg_unique().head(10) if codes.count() else ():
                if codes[at]:
                    place = plan.sheets[cells.raw[SHEET][at]].place(cells.raw.row(at, named=True))
                    cell = quoted(cells.raw[column][at])
                    self.setdefault(codes[at], f"{place}, column {plan.heading(column)}: {cell}")

    @property
    def only(self) -> str | None:
        return next(iter(self), None)

    def check(self, report: Report) -> None:
        if len(self) > 1:
            met = " and ".join(f"{code} ({where})" for code, where in list(self.items())[:4])
            report.problem(f"Mixed currencies: {met}. Convert all prices to one currency.")


def read_currencies(cells: Cells, *amounts: str, stated_in: str = "currency") -> pl.Series:
    """Return the currency of each row's amount: by its cells, else by a heading or a default.

    `stated_in` is the column that may hold the currency's code.
    """
    layout = cells.plan.layout
    usual = next(filter(None, map(layout.currencies.get, amounts)), layout.defaults.get("currency"))
    codes = [_read_codes(cells, column, stated_in) for column in (*amounts, stated_in)]
    return pl.select(pl.coalesce(*codes, pl.lit(usual, pl.String).str.to_uppercase())).to_series()


def read_own_value_currencies(cells: Cells) -> pl.Series:
    """Return the currency of each row's own value, which a column about costs does not give."""
    is_general = not re.search("(?i)cost|purchase", cells.plan.heading("currency"))
    is_shared = is_general and "own_value_currency" not in cells
    column = "currency" if is_shared else "own_value_currency"
    return read_currencies(cells, "own_value", stated_in=column)


def _read_codes(cells: Cells, column: str, stated_in: str = "currency") -> pl.Series:
    if cells.raw.schema.get(column) != pl.String:
        return cells.blank(pl.String)
    raw = cells.raw[column]
    if not raw.str.contains(r"[^\d.,-]").any():
        return cells.blank(pl.String)
    code = numbers.currency(pl.first())
    if column == stated_in:
        code = pl.coalesce(code, pl.first().str.to_uppercase())
    elif stated_in in cells:  # there, the column says which dollar is meant
        code = pl.when(~pl.first().str.contains("$", literal=True)).then(code)
    distinct = raw.unique()
    return expand(raw, distinct, evaluate(as_text(distinct), code))
