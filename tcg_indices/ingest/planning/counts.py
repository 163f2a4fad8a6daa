"""Finds the columns that count copies: of a whole row, of one finish or grade, or already sold."""

import re

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.notation.grade_words import read_grade
from tcg_indices.ingest.plan import COPIES
from tcg_indices.ingest.planning.headings import find_wide_columns, simplify, split_as_phrase
from tcg_indices.ingest.planning.sample import Sample
from tcg_indices.ingest.planning.shapes import FINISHES, PLAIN_FINISH, Column
from tcg_indices.ingest.planning.synonyms import HEADINGS, KINDS

FEES = "shipping|postage|fees?|tax"
_PRICES = "price|value|total|preis|prix|each"
_COPIES = "qty|qnty|quantity|quantite|cantidad|anzahl|menge|copies|pcs|pieces|units"
_OWNED = f"{_COPIES}|count|amount|owned|own|have|stock|inventory|holdings?|^[nx]$|of cards|how many"
_OTHER_COUNTS = (
    "trade|tradelist|want|wanted|wish|wishlist|need|needed|bids?|watch|watchers|views?|pop|"
    "population|images?|photos?|page|slot|row|box|binder|order|id|grade|rating|rank|set|deck|"
    "cost|price|value|paid|available|remaining|listed"
)
_PLAIN = f"{COPIES}Normal"


def is_amount_of_copies(sample: Sample, position: int) -> bool:
    """Return whether an `Amount` column counts copies, and so is no price.

    It must hold small whole numbers and, outside a collection, have a price column beside it.
    """
    others = (sample.at[at] for at in range(len(sample.sheet.header)) if at != position)
    return sample.at[position].is_count and (
        sample.table == "collection"
        or any(c.heading_has(_PRICES) and not c.heading_has(FEES) and c.is_numeric for c in others)
    )


def is_of_a_grade(ours: str) -> bool:
    """Return whether one of our column names counts copies in one grade, such as `copies:LP`."""
    return ours.startswith(COPIES) and bool(read_grade(grade=ours.removeprefix(COPIES)).grader)


def _strip_count_words(heading: str) -> str:
    """Return what a heading counts, without the words for counting: `Foil Qty` gives `foil`."""
    return " ".join(re.sub(rf"\b({_OWNED})\b", "", split_as_phrase(heading)).split())


def find_counted_finishes(sample: Sample) -> dict[int, str]:
    """Return the finish, by position, of each column such as `Foil Qty` that counts copies.

    Return none if the columns may only be ticks that say which finish a row is.
    """
    finishes, is_sure = {}, False
    for at in sample.unmapped:
        finish = _strip_count_words(sample.sheet.header[at])
        column = sample.at[at] if re.fullmatch(FINISHES, finish) else None
        if column and (column.counts is not None or column.is_flag or not column.distinct):
            is_plain = bool(re.fullmatch(PLAIN_FINISH, finish))
            finishes[at] = "Normal" if is_plain else finish.title().replace("1St", "1st")
            is_sure |= column.counts is not None and (
                finish != split_as_phrase(column.heading)
                or (column.counts > 1).any()
                or ("rev" in finish and _has_copies_of_its_own(sample, at))
            )
    is_each_counted = "Normal" in finishes.values() and sample.table == "collection"
    # A lone `Non-foil` says which finish a row is.
    is_each_counted &= not all(sample.at[at].heading_has("non ?(foil|holo)") for at in finishes)
    has_count = not set(sample.unmapped.values()).isdisjoint(_COPIES.split("|"))
    return finishes if is_sure or (is_each_counted and not has_count) else {}


def _has_copies_of_its_own(sample: Sample, position: int) -> bool:
    """Return whether a collection's finish column counts copies that `Have` does not include.

    That shows in a row where `Reverse Holo`, say, is above 0 and `Have` is 0.
    """
    owned = [at for at, heading in sample.unmapped.items() if heading in ("have", "owned")]
    if sample.table != "collection" or not owned or sample.at[owned[0]].counts is None:
        return False
    rows = sample.sheet.sample[:, [owned[0], position]].cast(pl.Float64, strict=False).fill_null(0)
    # A checklist with a row for each finish ticks those that are not owned too.
    names = sample.sheet.sample[:, [at for at in sample.unmapped if at not in (owned[0], position)]]
    has_row_per_card = not names.width or not names.is_duplicated().any()
    return has_row_per_card and ((rows[:, 0] == 0) & (rows[:, 1] > 0)).any()


def find_playsets(sample: Sample, columns: dict[str, int]) -> dict[str, int]:
    """Return `{"playsets": position}` for an unread column that counts playsets, if any.

    Raise `InputError` to ask the user if it holds no counts, or a quantity may include it already.
    """
    for at, column in sample.list_unread(columns).items():
        is_held = column.heading_has("playsets?") and not column.heading_has(
            f"{_OTHER_COUNTS}|complete|missing"
        )
        if is_held and column.match_rate(r"(?i)^([1-9]|true|yes|x$)"):
            is_counted = any(c == "quantity" or c.startswith(COPIES) for c in columns)
            if is_counted or column.counts is None:
                raise sample.make_question(
                    column, "playsets, of four further copies each", "playsets"
                )
            return {"playsets": at}
    return {}


def _find_counted_grades(sample: Sample, columns: dict[str, int]) -> dict[int, str]:
    """Return the grade, by position, of unread columns such as `NM` and `PSA 9 Qty`.

    Return none unless there are several, all count copies, and no grade column is read.
    """
    unread, kinds = sample.list_unread(columns), list(map(_strip_count_words, sample.sheet.header))
    grades = {
        at: wide.grade.upper()
        for at, wide in find_wide_columns(kinds).items()
        if at in unread and unread[at].distinct and not wide.table
        if read_grade(grade=wide.grade).grader
    }
    are_counts = len(grades) > 1 and all(unread[at].is_count for at in grades)
    return grades if are_counts and not columns.keys() & {"grade", "condition"} else {}


def add_copies(sample: Sample, columns: dict[str, int]) -> dict[str, int]:
    """Return a collection's `columns`, with those added that count copies per finish or grade.

    `quantity` stays only if it is their total. Raise `InputError` if that cannot be told.
    """
    kinds = find_counted_finishes(sample) or _find_counted_grades(sample, columns)
    columns = columns | {COPIES + kind: at for at, kind in kinds.items()}
    parts = [at for ours, at in columns.items() if ours.startswith(COPIES)]
    if not parts or "quantity" not in columns:
        return columns
    whole = sample.at[position := columns["quantity"]]
    others = {ours: at for ours, at in columns.items() if ours != "quantity"}
    if _PLAIN in columns or any(map(is_of_a_grade, columns)):
        return others
    if position not in sample.unmapped or whole.heading_has("total"):
        return columns
    rows = sample.sheet.sample[:, [position, *parts]].cast(pl.Float64, strict=False).fill_null(0)
    special = rows[:, 1:].sum_horizontal()
    if special.sum() and (rows[:, 0] >= special).all():
        raise InputError(
            f"{sample.sheet.label}: column {whole.heading} may or may not include the copies under "
            f"{sample.at[parts[0]].heading}. If it does, {sample.write_setting('quantity', whole)}"
            f"\nIf it counts only plain ones, {sample.write_setting(_PLAIN, whole)}"
        )
    return others | {_PLAIN: position}


def refuse_unread_sold_copies(sample: Sample, columns: dict[str, int]) -> None:
    """Raise `InputError` if an unread column counts sold copies, which the quantity may include."""
    quantity = sample.at[columns["quantity"]].counts if "quantity" in columns else None
    for column in sample.list_unread(columns).values():
        if _strip_count_words(column.heading) in ("sold", "traded") and column.is_count:
            is_of_several = quantity is not None and (quantity > 1).any()
            if column.match_rate("[1-9]") and (is_of_several or not column.is_flag):
                raise sample.make_question(
                    column, "copies to take from the quantity", "sold_copies"
                )


def find_quantity(sample: Sample, columns: dict[str, int]) -> dict[str, int]:
    """Return `{"quantity": position}` for the one unread column whose heading counts copies.

    Only sales and collections have one. Raise `InputError` to ask about a column that merely might.
    """
    is_counted = any(column.startswith(COPIES) for column in columns)
    is_each = (
        "price" in columns and simplify(sample.at[columns["price"]].heading) in KINDS["price_each"]
    )
    if sample.table not in ("sales", "collection") or is_counted or is_each:
        return {}
    is_collection = sample.table == "collection"
    counts = {
        at: column
        for at, column in sample.list_unread(columns).items()
        if sample.lacks("quantity", columns)
        and column.counts is not None
        and (column.counts != 1).any()
        and not column.heading_has(_OTHER_COUNTS)
        and sample.unmapped[at] not in KINDS["game_figure"]
    }
    words = _OWNED if is_collection else f"{_COPIES}|cards|items"
    headed = [at for at, column in counts.items() if column.heading_has(words)]
    if len(headed) == 1 and (is_collection or counts[headed[0]].is_count):
        return {"quantity": headed[0]}
    for at, column in counts.items():
        is_likely = sample.unmapped[at] not in HEADINGS and _has_many_ones(column)
        is_likely |= column.heading == "#" and not _is_row_number(column)
        is_headed = at in headed or column.heading_has("^count$" + "|^bought$" * is_collection)
        if column.is_count and (is_headed or (is_collection and is_likely)):
            raise sample.make_question(column, "a number of copies", "quantity")
    return {}


def _is_row_number(column: Column) -> bool:
    """Return whether the cells count up by one, as row numbers do."""
    return column.counts is not None and (column.counts.diff() == 1).all()


def _has_many_ones(column: Column) -> bool:
    """Return whether 30% or more of the cells are 1, and they are not row numbers or flags."""
    return (
        column.match_rate(r"^1(\.0)?$") >= 0.3 and not _is_row_number(column) and not column.is_flag
    )
