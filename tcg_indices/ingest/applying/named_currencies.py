"""Finds the currencies that a batch names, so that none is taken for another."""

import re

import polars as pl

from tcg_indices.ingest.applying.cells import UNPIVOTED_FROM, Cells
from tcg_indices.ingest.notation import numbers
from tcg_indices.ingest.notation.texts import as_text, evaluate, map_distinct
from tcg_indices.ingest.opening.sheet import SHEET
from tcg_indices.ingest.plan import MONEY
from tcg_indices.ingest.report import Report, quote

#: What `$` and `kr` are read as, and what else a heading or a default may say that they mean.
_SHARED_MARKS = {
    "USD": ["CAD", "AUD", "NZD", "HKD", "SGD", "MXN"],
    "KR": ["SEK", "NOK", "DKK", "ISK"],
}


class Currencies(dict[str, str]):
    """Each currency code that a source names, with the place where it first does."""

    def __init__(self, *, are_converted: bool = False) -> None:
        #: Whether each row is to keep its `currency`, so that several may be mixed.
        self.are_converted = are_converted

    def record(self, cells: Cells) -> None:
        """Record each currency that a batch's headings, defaults or cells name, and where."""
        plan = cells.plan
        if code := plan.layout.defaults.get("currency"):
            self.setdefault(code.upper(), plan.first.label)
        for column, headed in plan.layout.currencies.items():
            code = _find_column_currency(cells, column) or headed
            self.setdefault(code, f"{plan.first.label}, column {plan.heading(column)}")
        for column in (*MONEY, "currency"):
            codes = _read_codes(cells, column)
            for at in codes.arg_unique().head(10) if codes.count() else ():
                if codes[at]:
                    place = plan.sheets[cells.raw[SHEET][at]].describe_row(
                        cells.raw.row(at, named=True)
                    )
                    cell = quote(cells.raw[column][at])
                    self.setdefault(codes[at], f"{place}, column {plan.heading(column)}: {cell}")

    @property
    def only(self) -> str | None:
        """The one currency that was recorded, or None if there were several or none."""
        return next(iter(self)) if len(self) == 1 else None

    def check(self, report: Report, way_out: str = "") -> None:
        """Report a problem if there are several currencies that are not to be converted."""
        if len(self) > 1 and not self.are_converted:
            places = " and ".join(f"{code} ({where})" for code, where in list(self.items())[:4])
            report.problem(
                f"Mixed currencies: {places}. Convert all prices to one currency{way_out}."
            )


def read_currencies(cells: Cells, *amounts: str, stated_in: str = "currency") -> pl.Series:
    """Return the currency of each row's amount: by its cells, else by a heading or a default.

    `stated_in` is the column that may hold the currency's code.
    """
    layout = cells.plan.layout
    usual = [pl.lit(_find_column_currency(cells, column), pl.String) for column in amounts]
    if UNPIVOTED_FROM in cells:  # a column for each grade may name its own
        columns = pl.lit(cells.raw[UNPIVOTED_FROM])
        usual.insert(
            0, columns.replace_strict(layout.currencies, default=None, return_dtype=pl.String)
        )
    codes = [_read_codes(cells, column, stated_in) for column in (*amounts, stated_in)]
    return pl.select(pl.coalesce(*codes, *usual)).to_series()


def read_own_value_currencies(cells: Cells) -> pl.Series:
    """Return the currency of the owner's valuation in each row of a collection.

    The general currency column counts, unless it is headed as that of costs.
    """
    is_general = not re.search("(?i)cost|purchase", cells.plan.heading("currency"))
    is_shared = is_general and "own_value_currency" not in cells
    column = "currency" if is_shared else "own_value_currency"
    return read_currencies(cells, "own_value", stated_in=column)


def _find_column_currency(cells: Cells, column: str) -> str | None:
    """Return the currency that a column's heading names, or else the default one."""
    layout = cells.plan.layout
    headed, default = layout.currencies.get(column), layout.defaults.get("currency", "").upper()
    return default if default in _SHARED_MARKS.get(headed or "", ()) else headed or default or None


def _read_codes(cells: Cells, column: str, stated_in: str = "currency") -> pl.Series:
    """Read the currency that each cell of a column names, or null."""
    if cells.raw.schema.get(column) != pl.String:
        return cells.make_nulls(pl.String)
    raw = cells.raw[column]
    if not raw.str.contains(r"[^\d.,-]").any():
        return cells.make_nulls(pl.String)
    code = numbers.find_currency(pl.first())
    if column == stated_in:
        code = pl.coalesce(code, pl.first().str.to_uppercase())
    elif stated_in in cells:  # there, the column says which dollar or crown is meant
        code = pl.when(~pl.first().str.contains("$", literal=True), code != "KR").then(code)
    elif usual := _find_column_currency(cells, column):
        meant = {mark: usual for mark, codes in _SHARED_MARKS.items() if usual in codes}
        is_spelt_out = pl.first().str.contains("(?i)us")
        code = pl.when(is_spelt_out).then(code).otherwise(code.replace(meant))
    distinct = raw.unique()
    return map_distinct(raw, distinct, evaluate(as_text(distinct), code))
