"""Prices in different currencies are never summed."""

from dataclasses import dataclass, field

import polars as pl

from tcg_indices.ingest.cells import numbers
from tcg_indices.ingest.cells.batches import place
from tcg_indices.ingest.cells.cells import Cells, apply, as_text
from tcg_indices.ingest.layouts.headings import SPREAD
from tcg_indices.ingest.report import Report, quoted

_MONEY = ("fair_value", "price", "close", "market_cap", "cost")


def _named_in(heading: str) -> str:
    return pl.select(numbers.currency(pl.lit(heading))).item() or ""


@dataclass
class Currencies:
    #: Each currency met, and where it was first met.
    seen: dict[str, str] = field(default_factory=dict)

    def watch(self, cells: Cells) -> None:
        group = cells.group
        if code := group.defaults.get("currency"):
            self.seen.setdefault(code.upper(), group.first.label)
        for column in group.columns if group.table == "fair_value" else ():
            if column.startswith(SPREAD) and (code := _named_in(group.heading(column))):
                self.seen.setdefault(code, f"{group.first.label}, column {group.heading(column)}")
        for column in (*_MONEY, "currency"):
            if column not in cells or column in group.defaults:
                continue
            heading, raw = group.heading(column), cells.raw[column]
            if code := _named_in(heading):
                self.seen.setdefault(code, f"{group.first.label}, column {heading}")
            if raw.dtype != pl.String or not raw.str.contains(r"[^\d.,-]").any():
                continue
            said = numbers.currency(pl.first())
            if column == "currency":
                said = pl.coalesce(said, pl.first().str.to_uppercase())
            elif "currency" in cells:  # there, the column says which dollar is meant
                said = pl.when(~pl.first().str.contains("$", literal=True)).then(said)
            distinct = raw.unique(maintain_order=True)
            marked = pl.DataFrame({column: distinct, "_code": apply(as_text(distinct), said)})
            firsts = marked.drop_nulls().unique("_code", keep="first", maintain_order=True)
            for value, found in firsts.head(10).iter_rows():
                row = cells.raw.filter(raw == value).row(0, named=True)
                where = f"{place(group.sheets, row)}, column {heading}: {quoted(value)}"
                self.seen.setdefault(found, where)

    @property
    def only(self) -> str | None:
        return next(iter(self.seen), None)

    def check(self, report: Report) -> None:
        if len(self.seen) > 1:
            met = " and ".join(f"{code} ({where})" for code, where in list(self.seen.items())[:4])
            report.problem(f"Mixed currencies: {met}. Convert all prices to one currency.")
