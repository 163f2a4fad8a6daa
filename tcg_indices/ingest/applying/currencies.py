"""Finds the currencies that a batch names, so that none is taken for another."""

import re

import polars as pl

from tcg_indices.ingest.applying.cells import SPREAD_FROM, Cells
from tcg_indices.ingest.notation import numbers
from tcg_indices.ingest.notation.texts import as_text, evaluate, expand
from tcg_indices.ingest.opening.sheet import SHEET
from tcg_indices.ingest.plan import MONEY
from tcg_indices.ingest.report import Report, quoted

_DOLLARS = ["CAD", "AUD", "NZD", "HKD", "SGD", "MXN"]
_BARE_DOLLAR = r"^[\W\d]*\$[\W\d]*$"


class Currencies(dict[str, str]):
    """Each currency that was met, and where it was first met."""

    def __init__(self, *, are_converted: bool = False) -> None:
        #: Whether each row is to keep its `currency`, so that several may be mixed.
        self.are_converted = are_converted

    def watch(self, cells: Cells) -> None:
        """Take note of the currencies that a batch names in its headings, defaults or cells."""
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
        return next(iter(self)) if len(self) == 1 else None

    def check(self, report: Report, way_out: str = "") -> None:
        """Report a problem if there are several currencies that are not to be converted."""
        if len(self) > 1 and not self.are_converted:
            met = " and ".join(f"{code} ({where})" for code, where in list(self.items())[:4])
            report.problem(f"Mixed currencies: {met}. Convert all prices to one currency{way_out}.")


def read_currencies(cells: Cells, *amounts: str, stated_in: str = "currency") -> pl.Series:
    """Return the currency of each row's amount: by its cells, else by a heading or a default.

    `stated_in` is the column that may hold the currency's code.
    """
    layout = cells.plan.layout
    headed = [pl.lit(layout.currencies.get(column), pl.String) for column in amounts]
    if SPREAD_FROM in cells:  # a column for each grade may name its own
        columns = pl.lit(cells.raw[SPREAD_FROM])
        headed.append(
            columns.replace_strict(layout.currencies, default=None, return_dtype=pl.String)
        )
    usual = pl.coalesce(*headed, pl.lit(layout.defaults.get("currency"), pl.String))
    codes = [_read_codes(cells, column, stated_in) for column in (*amounts, stated_in)]
    named = pl.coalesce(codes)
    # Under `Price (CAD)`, or with such a default, a bare `$` is that dollar.
    is_bare_dollar = pl.any_horizontal(
        pl.lit(False),
        *(
            cells.raw[c].str.contains(_BARE_DOLLAR)
            for c in amounts
            if cells.raw.schema.get(c) == pl.String
        ),
    )
    is_other_dollar = is_bare_dollar & usual.is_in(_DOLLARS) & (stated_in not in cells)
    code = pl.when(is_other_dollar).then(usual).otherwise(pl.coalesce(named, usual))
    return pl.select(code.str.to_uppercase()).to_series()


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
