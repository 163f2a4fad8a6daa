"""Recognises the table that a sheet holds by its columns, where its name does not say."""

import re
from collections.abc import Sequence

from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.plan import CARD_TABLES, EACH
from tcg_indices.ingest.planning.columns import has_columns, propose_columns, score_header
from tcg_indices.ingest.planning.headings import find_wide_columns, simplify, split_words
from tcg_indices.ingest.planning.known import find_layouts
from tcg_indices.ingest.planning.synonyms import TABLES

_HINTS = {
    "sales": {"sold", "comps", "auction", "auctions", "transactions"},
    "fair_value": {"price", "prices", "guide", "value", "values", "collection", "portfolio"},
    "population": {"pop", "pops", "census"},
}
_OF_VALUES = {"fairvalue", "confidence", "confidencescore"}


def is_our_output(header: Sequence[str]) -> bool:
    """Return whether a header is that of one of our own exports, which must not become an input."""
    return bool({"slug", "basis"} & set(header))


def list_tables_named_in(sheet: Sheet) -> list[str]:
    """List the tables whose name occurs in a sheet's label."""
    name = "".join(split_words(sheet.label))
    return [table for table in TABLES if table.replace("_", "").removesuffix("s") in name]


def list_fitting_tables(sheet: Sheet, options: SourceOptions) -> list[str]:
    """List the tables whose needed columns a sheet has, narrowed by hints in its name and cells.

    Sales with fair values means that it holds one of them. Any other pair means that it holds both.
    """
    header = sheet.header
    names = {simplify(name) for name in header}
    fits = [table for table in TABLES if has_columns(table, header, options)]
    for layout_tables in _list_tables_by_layout(header, options):
        if planned := [table for table in fits if table in layout_tables]:
            return planned
    if _is_about_cards(header, options):
        fits = [table for table in fits if table not in ("quotes", "tokens")]
    elif names & {"symbol", "ticker", "marketcap"}:
        fits = [table for table in fits if table not in CARD_TABLES]
    if len(fits) > 1:
        fits = [table for table in fits if table not in ("tokens", "printings")] or fits
    hints = set(split_words(sheet.label))
    if {"fair_value", "sales"} <= set(fits):
        if names & _OF_VALUES:
            fits.remove("sales")
        elif _has_sales_columns(header, options) or hints & _HINTS["sales"]:
            fits.remove("fair_value")
        elif hints & _HINTS["fair_value"] or "population" in fits:
            fits.remove("sales")
    if {"fair_value", "population"} <= set(fits):
        counts, values = (
            _find_value_positions(t, header, options) for t in ("population", "fair_value")
        )
        if counts & values:
            fits.remove("population" if _holds_prices(sheet, values) else "fair_value")
        elif {simplify(header[at]) for at in counts} == {"count"}:  # of copies that someone owns
            fits.remove("population")
    return fits


def _list_tables_by_layout(header: Sequence[str], options: SourceOptions) -> list[set[str]]:
    """List the tables of all the settings' layouts that fit a header, then those of each layout."""
    layouts = find_layouts(header, options)
    own = {table for layout in layouts if layout in options.layouts for table in layout.tables}
    return [own, *(set(layout.tables) for layout in layouts)]


def find_nearest_table(sheet: Sheet, options: SourceOptions) -> str | None:
    """Return the table of which a sheet has the most columns, so the rest can be asked for.

    Return None if fewer than three of its headings are known.
    """
    header = sheet.header
    if score_header(header, options) < 3:
        return None
    tables = ["fair_value", "sales", "population"] if _is_about_cards(header, options) else TABLES
    return max(
        tables,
        key=lambda t: (len(propose_columns(t, header, options)), t in list_tables_named_in(sheet)),
    )


def has_grade_columns(sheet: Sheet) -> bool:
    """Return whether a sheet has a column for each of several grades."""
    return sum(bool(wide.grade) for wide in find_wide_columns(sheet.header).values()) > 1


def _is_about_cards(header: Sequence[str], options: SourceOptions) -> bool:
    """Return whether a header has a grade, condition, set or card number, and no symbol."""
    proposal = propose_columns("population", header, options)
    has_symbol = "symbol" in propose_columns("quotes", header, options)
    return not has_symbol and bool(
        proposal.keys() & {"grade", "condition", "set_name", "card_number"}
    )


def _has_sales_columns(header: Sequence[str], options: SourceOptions) -> bool:
    """Return whether a header mentions "sold" or "sale", or has a venue or a sale id."""
    proposal = propose_columns("sales", header, options)
    mentions_sales = any("sold" in simplify(name) or "sale" in simplify(name) for name in header)
    return mentions_sales or bool(proposal.keys() & {"venue", "sale_id"})


def _find_value_positions(table: str, header: Sequence[str], options: SourceOptions) -> set[int]:
    """Return the header positions that would give a table's fair values or population counts."""
    proposal = propose_columns(table, header, options)
    return {at[0] for column, at in proposal.items() if column == table or column.startswith(EACH)}


def _holds_prices(sheet: Sheet, positions: set[int]) -> bool:
    """Return whether the columns at these positions hold prices, and not counts of copies."""
    hints = set(split_words(sheet.label))
    if hints & _HINTS["population"] or "population" in list_tables_named_in(sheet):
        return False
    columns = find_wide_columns(sheet.header, "dmy").values()
    if hints & _HINTS["fair_value"] or any(c.is_ungraded or not c.grade for c in columns):
        return True
    cells = sheet.sample[:, sorted(positions)]
    money = re.compile(r"[$€£¥]|\d[.,](\d\d|[1-9])$")
    return any(money.search(cell) for column in cells for cell in column.drop_nulls())
