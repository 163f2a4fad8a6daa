"""A valuation as a workbook that can be handed over: it says its date, basis and method."""

import io
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import polars as pl
from xlsxwriter import Workbook

from tcg_indices.queries.collection.history import History
from tcg_indices.queries.collection.valuation import Valuation

_MONEY = ["fair_value", "low", "high", "value", "cost", "gain", "total_cost", "own_value"]
METHOD = {
    "What is valued": (
        "Each row is valued at the latest fair value of that card, grader and grade on or before "
        "the valuation date, times its quantity. A fair value estimates what one copy would sell "
        "for, before fees, postage and tax. The column as_of_date gives its day."
    ),
    "Basis: sales": (
        "A weighted average of the recent sales of that card and grade, moved by the market's "
        "trend since. Recent sales count most, and sales far from the others are set aside."
    ),
    "Basis: supplied": "A value given by the price source, taken as it is.",
    "Basis: estimate": (
        "That grade has sold too seldom, so its value is drawn from the card's other grades. It is "
        "less certain."
    ),
    "Basis: own": "A value that the owner gave. No price source bears it out.",
    "Old values": (
        "A card that has had no price lately keeps its last fair value. Such a row has is_old, "
        "and the market may have moved since its as_of_date."
    ),
    "Any other basis": "The row has no value, for the reason given. It is not counted as zero.",
    "Range": (
        "Low and high are set so that four next sales in five fall between them. The total's range "
        "adds them up, as if every card erred the same way, and takes a row with no range at its "
        "value."
    ),
    "Cost and gain": (
        "Cost is of one copy, as the owner gave it. Gain is value less total cost, for the rows "
        "that have both. A cost in another currency is converted at the European Central Bank's "
        "rate of the day of purchase."
    ),
    "Limits": (
        "This is a statistical estimate, not an appraisal. Nobody has examined the cards: their "
        "identity, grade and ownership are as the owner listed them."
    ),
}


def make_workbook(valuation: Valuation, history: History | None = None) -> bytes:
    """Return an xlsx file with a summary, the cards, and the history if it is given."""
    content = io.BytesIO()
    plain = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with Workbook(content, plain) as book:
        money = f'#,##0.00" {valuation.currency or "USD"}"'
        _write_summary(book, valuation, money)
        sheets = {"Cards": valuation.table, "History": history}
        for name, rows in sheets.items():
            if rows is None:
                continue
            rows = rows.with_columns(simulated=True) if valuation.simulated else rows
            formats: dict[Any, str] = {pl.Float64: "General", pl.Int64: "0"}
            rows.write_excel(
                book,
                sheet := book.add_worksheet(name),
                dtype_formats=formats,
                column_formats={column: money for column in _MONEY if column in rows},
                column_widths={column: 120 for column in _MONEY if column in rows},
                autofit=True,
                freeze_panes=(1, 0),
            )
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.repeat_rows(0)
            sheet.set_footer(f"&LValued on {valuation.on}&RPage &P of &N")
    return content.getvalue()


def _write_summary(book: Workbook, valuation: Valuation, money: str) -> None:
    """Add the Summary sheet, with the valuation's totals, doubts and method."""
    totals = valuation.totals
    bases = valuation.rows.drop_nulls("value").group_by("basis").agg(pl.len(), pl.sum("value"))
    lines: dict[str, object] = {
        "Valuation date": valuation.on.isoformat(),
        "Currency": valuation.currency or "USD, assumed: the price source named no currency",
        "Total value": totals["value"],
        "Range, low": totals["low"],
        "Range, high": totals["high"],
        "Rows valued": f"{totals['valued']:,} of {totals['rows']:,}",
        "Rows with no value": f"{totals['unvalued']:,}, which the total leaves out",
        **{f"Value by {basis} (rows: {n:,})": value for basis, n, value in sorted(bases.rows())},
        "How sure it is": " ".join(valuation.describe_doubts())
        or "No part of the total rests on old values, estimates or the owner's own values.",
        "Cost": totals["cost"],
        "Gain": totals["gain"],
        "Prepared": f"{datetime.now(UTC):%Y-%m-%d} by tcg-indices {version('tcg-indices')}",
        "Notes": " ".join(valuation.notes)[:5000] or None,
    }
    if valuation.simulated:
        lines = {"Simulated data": "Every card and price here is invented."} | lines
    sheet = book.add_worksheet("Summary")
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    cell = {"valign": "top", "align": "left", "text_wrap": True}
    sheet.set_column(0, 0, 32, book.add_format(cell | {"bold": True}))
    sheet.set_column(1, 1, 90, book.add_format(cell | {"num_format": money}))
    row, heading = 0, book.add_format({"bold": True, "font_size": 15})
    parts: dict[str, Mapping[str, object]] = {"Collection valuation": lines, "Method": METHOD}
    for title, part in parts.items():
        sheet.write_string(row, 0, title, heading)
        for name, value in part.items():
            if value is not None:
                sheet.write_row(row := row + 1, 0, [name, value])
                sheet.set_row(row, 16 * (1 + len(str(value)) // 95))
        row += 2
