"""Finds the columns that count copies: of a whole row, of one finish or grade, or sold again."""

import re

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.notation.grade_words import read_grade
from tcg_indices.ingest.plan import COPIES
from tcg_indices.ingest.planning.headings import find_spreads, plain, split_as_phrase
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
    """Tell whether an `Amount` counts copies, which in a sale needs a price beside it."""
    others = (sample.at[at] for at in range(len(sample.sheet.header)) if at != position)
    return sample.at[position].is_count and (
        sample.table == "collection"
        or any(c.says(_PRICES) and not c.says(FEES) and c.is_numeric for c in others)
    )


def is_of_a_grade(ours: str) -> bool:
    """Tell whether a column of ours counts the copies in one grade or condition."""
    return ours.startswith(COPIES) and bool(read_grade(grade=ours.removeprefix(COPIES)).grader)


def _strip_count_words(heading: str) -> str:
    """Return what a heading counts, without the words for counting: `Foil Qty` gives `foil`."""
    return " ".join(re.sub(rf"\b({_OWNED})\b", "", split_as_phrase(heading)).split())


def find_counted_finishes(sample: Sample) -> dict[int, str]:
    """Find the finish of each column such as `Normal` or `Foil Qty` that counts copies."""
    finishes, is_sure = {}, False
    for at in sample.open:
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
    is_each_counted &= not all(sample.at[at].says("non ?(foil|holo)") for at in finishes)
    has_count = not set(sample.open.values()).isdisjoint(_COPIES.split("|"))
    return finishes if is_sure or (is_each_counted and not has_count) else {}


def _has_copies_of_its_own(sample: Sample, position: int) -> bool:
    """Tell whether `Reverse Holo` has a 1 where `Have` has none, so that it is no mere tick."""
    owned = [at for at, heading in sample.open.items() if heading in ("have", "owned")]
    if sample.table != "collection" or not owned or sample.at[owned[0]].counts is None:
        return False
    rows = sample.sheet.sample[:, [owned[0], position]].cast(pl.Float64, strict=False).fill_null(0)
    # A checklist with a row for each finish ticks those that are not owned too.
    names = sample.sheet.sample[:, [at for at in sample.open if at not in (owned[0], position)]]
    has_row_per_card = not names.width or not names.is_duplicated().any()
    return has_row_per_card and ((rows[:, 0] == 0) & (rows[:, 1] > 0)).any()


def find_playsets(sample: Sample, columns: dict[str, int]) -> dict[str, int]:
    """Find a count of playsets, or ask about one that a quantity beside it may already include."""
    for at, column in sample.list_unread(columns).items():
        is_held = column.says("playsets?") and not column.says(f"{_OTHER_COUNTS}|complete|missing")
        if is_held and column.share(r"(?i)^([1-9]|true|yes|x$)"):
            is_counted = any(c == "quantity" or c.startswith(COPIES) for c in columns)
            if is_counted or column.counts is None:
                raise sample.ask(column, "playsets, of four further copies each", "playsets")
            return {"playsets": at}
    return {}


def _find_counted_grades(sample: Sample, columns: dict[str, int]) -> dict[int, str]:
    """Find the grade of each column such as `NM` or `PSA 9 Qty`, if all of them count copies."""
    unread, kinds = sample.list_unread(columns), list(map(_strip_count_words, sample.sheet.header))
    grades = {
        at: spread.grade.upper()
        for at, spread in find_spreads(kinds).items()
        if at in unread and unread[at].distinct and not spread.table
        if read_grade(grade=spread.grade).grader
    }
    are_counts = len(grades) > 1 and all(unread[at].is_count for at in grades)
    return grades if are_counts and not columns.keys() & {"grade", "condition"} else {}


def add_copies(sample: Sample, columns: dict[str, int]) -> dict[str, int]:
    """Add a collection's counts of each finish or grade.

    A `quantity` stays beside them only where it includes them, and its rest is then plain.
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
    if position not in sample.open or whole.says("total"):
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
    """Ask about a number of copies sold, since the quantity may be that before or after."""
    quantity = sample.at[columns["quantity"]].counts if "quantity" in columns else None
    for column in sample.list_unread(columns).values():
        if _strip_count_words(column.heading) in ("sold", "traded") and column.is_count:
            is_of_several = quantity is not None and (quantity > 1).any()
            if column.share("[1-9]") and (is_of_several or not column.is_flag):
                raise sample.ask(column, "copies to take from the quantity", "sold_copies")


def find_quantity(sample: Sample, columns: dict[str, int]) -> dict[str, int]:
    """Find the count of copies under a heading that no synonym names, or ask about a likely one."""
    is_counted = any(column.startswith(COPIES) for column in columns)
    is_each = (
        "price" in columns and plain(sample.at[columns["price"]].heading) in KINDS["price_each"]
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
        and not column.says(_OTHER_COUNTS)
        and sample.open[at] not in KINDS["game_figure"]
    }
    words = _OWNED if is_collection else f"{_COPIES}|cards|items"
    said = [at for at, column in counts.items() if column.says(words)]
    if len(said) == 1 and (is_collection or counts[said[0]].is_count):
        return {"quantity": said[0]}
    for at, column in counts.items():
        is_likely = sample.open[at] not in HEADINGS and _has_many_ones(column)
        is_likely |= column.heading == "#" and not _is_row_number(column)
        is_said = at in said or column.says("^count$" + "|^bought$" * is_collection)
        if column.is_count and (is_said or (is_collection and is_likely)):
            raise sample.ask(column, "a number of copies", "quantity")
    return {}


def _is_row_number(column: Column) -> bool:
    """Tell whether the cells count up by one, as row numbers do."""
    return column.counts is not None and (column.counts.diff() == 1).all()


def _has_many_ones(column: Column) -> bool:
    """Tell whether 1 is as common as it is among counts of copies."""
    return column.share(r"^1(\.0)?$") >= 0.3 and not _is_row_number(column) and not column.is_flag
