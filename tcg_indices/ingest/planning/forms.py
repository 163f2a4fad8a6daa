"""Decides how whole columns are written: the order of dates, the decimal mark, cents, currency."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import Layout, SourceOptions
from tcg_indices.ingest.notation import dates, numbers
from tcg_indices.ingest.notation.texts import as_text, evaluate
from tcg_indices.ingest.opening.sheet import ROW, Sheet, clip_dates
from tcg_indices.ingest.plan import MONEY, get_value_column
from tcg_indices.ingest.planning.headings import CENTS, join_words

DATES = ("as_of_date", "sold_on", "time_open", "quoted_at", "acquired_on", "release_date")
_WHOLE = ("population", "quantity", "added_quantity", "printing_id", "set_id", "cmc_id")
NUMBERS = (*MONEY, *_WHOLE, "confidence_score", "volume", "float_factor")
#: So many of a batch's plain numbers are enough to outvote a slip among them.
_PLAIN_VOTES = 2_000
#: So many rows in our own notation come from a program, and speak for the rest of their sheet.
_PLAIN_ROWS = 100_000


def gather_notation_cells(
    table: str, sheets: Iterable[Sheet], columns: Mapping[str, int], texts: Collection[str]
) -> dict[str, pl.Series]:
    """Read the sheets, and return by column the distinct cells that show how it is written.

    That covers dates, numbers, grades and all of `texts`. Per-grade columns are pooled as one.
    """
    figures = {c: get_value_column(c, table) for c in columns}
    wanted = {
        c: at for c, at in columns.items() if figures[c] in (*DATES, *NUMBERS, "grade", *texts)
    }
    gathered = defaultdict(list)
    for sheet in sheets if wanted else ():
        with suppress(InputError):  # which is reported when the rows are read
            for batch in (sheet.distinct or sheet.batches)(wanted):
                written = [
                    c for c in clip_dates(batch).drop(ROW) if _needs_reading(c, c.name in texts)
                ]
                is_plain = True
                for cells in written:
                    examples, is_own_notation = _pick_notation_cells(cells, figures[cells.name])
                    gathered[figures[cells.name]].append(examples)
                    is_plain &= is_own_notation
                if is_plain and not sheet.distinct and (not written or len(batch) > _PLAIN_ROWS):
                    break
    return {
        column: as_text(pl.concat(parts).unique(maintain_order=True)).drop_nulls()
        for column, parts in gathered.items()
    }


def _needs_reading(cells: pl.Series, is_text: bool) -> bool:
    """Return whether cells are text, or else simple values that are wanted as text (`is_text`)."""
    if cells.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return True
    return is_text and (
        cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Date, pl.Datetime)
    )


def _pick_notation_cells(cells: pl.Series, column: str) -> tuple[pl.Series, bool]:
    """Return the cells that show how a column writes its numbers or dates, without repeats.

    Also return whether all are in standard form, such as 1234.5 or 2025-03-30.
    """
    if column in NUMBERS and cells.dtype == pl.String:
        plain = cells.cast(pl.Int64 if column in _WHOLE else pl.Float64, strict=False)
        if plain.null_count() == cells.null_count():
            return cells.drop_nulls().head(_PLAIN_VOTES), True
    distinct = as_text(cells.unique(maintain_order=True))
    if column in DATES:
        distinct = distinct.filter(~distinct.str.contains(r"^\d{4}"))
        return distinct, distinct.is_empty()
    return distinct, column in ("grade", "printing_id", "set_id")


def choose_date_orders(
    cells: Mapping[str, pl.Series], layout: Layout, options: SourceOptions
) -> dict[str, str]:
    """Return "dmy" or "mdy" for each date column that needs it, where that can be decided.

    The layout decides first, then the settings, then the cells, then the layout's usual order.
    """
    orders: dict[str, str] = dict(layout.date_orders)
    for column in DATES:
        if column in cells and column not in orders and dates.needs_order(cells[column]):
            votes = dates.count_order_votes(cells[column])
            voted = max(votes, key=votes.__getitem__) if any(votes.values()) else None
            # Only the year of a release counts, so either order will do.
            usual = "dmy" if column == "release_date" else layout.usual_date_order
            if order := options.date_order or voted or usual:
                orders[column] = order
    return orders


def choose_decimals(
    cells: Mapping[str, pl.Series], layout: Layout, given: str | None, separator: str | None
) -> dict[str, str]:
    """Return the decimal mark, "." or ",", of each number column that has points or commas.

    The layout decides first, then `given`, then the cells. An ambiguous column is left out.
    """
    digits = {
        c: evaluate(cells[c], numbers.strip_decoration(pl.first()))
        for c in cells
        if c in (*NUMBERS, "grade")
    }
    expects_point = separator in (",", None)

    def infer_mark(column: str) -> str | None:
        """Return the decimal mark that a column's own cells show, or None if they show none."""
        votes = numbers.count_decimal_votes(digits[column])
        mark = max(votes, key=votes.__getitem__)
        is_weak = votes[mark] < 1 and expects_point and column not in _WHOLE
        return None if is_weak or not votes[mark] else mark

    def choose(column: str) -> str | None:
        """Choose a column's decimal mark by its cells, the other columns or the separator."""
        is_plain = not cells[column].cast(pl.Float64, strict=False).has_nulls()
        if is_plain and separator != ";" and column not in _WHOLE:
            return "."
        if inferred := infer_mark(column):
            return inferred
        unsure = digits[column].filter(digits[column].str.contains(numbers.AMBIGUOUS))
        if unsure.is_empty():
            return "."
        if column in _WHOLE and not unsure.str.ends_with("000").all():
            return "." if unsure.str.contains(",").any() else ","
        if (
            len(marks := {infer_mark(other) for other in digits if other not in _WHOLE} - {None})
            == 1
        ):
            return marks.pop()
        return "." if expects_point or cells[column].str.contains(r"^[$£]").any() else None

    decimals: dict[str, str] = dict(layout.decimals)
    for column, text in digits.items():
        is_undecided = (
            column not in (*decimals, "grade") and text.str.contains(r"\d[.,]|[.,]\d").any()
        )
        if is_undecided and (mark := given or choose(column)):
            decimals[column] = mark
    return decimals


def find_currencies(table: str, headings: Mapping[str, str]) -> dict[str, str]:
    """Return the currency of each column of money whose heading names one."""
    money = {c: heading for c, heading in headings.items() if get_value_column(c, table) in MONEY}
    codes = evaluate(pl.Series(money.values(), dtype=pl.String), numbers.find_currency(pl.first()))
    return {column: code for column, code in zip(money, codes, strict=True) if code}


def find_cents(headings: Mapping[str, str]) -> list[str]:
    """Return the money columns whose headings say that their amounts are in cents."""
    return [c for c in MONEY if c in headings and re.search(f"{CENTS}$", join_words(headings[c]))]
