"""Reads a card, a set's cards, and each grade's value, sales, population and indices."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import Annotated

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import CONDITIONS, RAW, graded_name
from tcg_indices.domain.errors import InputError, NotFound
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import (
    ATOM,
    DETAILS,
    FAIR_VALUE,
    LARGEST_ID,
    PRINTINGS,
    Printings,
    Schema,
)
from tcg_indices.ingest.identity.counterparts import find_counterparts
from tcg_indices.queries.cards import card_values
from tcg_indices.queries.cards.card_values import VALUES, JudgedSales, Values
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.sql import frames, tables

PRINTING = [
    *["printing_id", "set_id", "set_name", "card_number", "card_name", "variant"],
    *["set_slug", "release_date", "source_printing_id"],
]
#: A card's latest value in each grade. `graded` names the grade, and `confidence` is a word.
GRADES = Schema(
    {
        **VALUES,
        **dict.fromkeys(["graded", "confidence"], pl.String()),
        **dict.fromkeys(["sales", "sales_set_aside", "population"], pl.Int64()),
        "last_sold_on": pl.Date(),
        "last_price": pl.Float64(),
    }
)
Grades = Annotated[pl.DataFrame, GRADES]
Cards = Annotated[pl.DataFrame, Schema({name: PRINTINGS[name] for name in PRINTING})]

_GRADE = ["grader", "grade"]
_CONFIDENCE = {"High": 80, "Good": 60, "Fair": 40, "Low": 0}
_card, _set = tables.printings.c, tables.sets.c


def read_printings(reader: Reader, ids: pl.Series | None = None, **equal: object) -> Cards:
    """Return the printings with any of these ids and with these column values, sorted by id.

    With no ids and no values, it returns all printings.
    """
    # The file that the SQL table was written from holds the same, and is far quicker to read.
    written_from = reader.facts.get("printings_version", "").partition(" ")[0]
    if written_from and written_from == reader.inputs.manifest.tables.get("printings"):
        rows = reader.inputs.printings.select(PRINTING)
        rows = rows if ids is None else rows.filter(pl.col("printing_id").is_in(ids.implode()))
        return (rows.filter(**equal) if equal else rows).sort("printing_id")
    renamed = {"printing_id": _card.id, "set_name": _set.name, "set_slug": _set.slug}
    columns = {name: renamed[name] if name in renamed else _card[name] for name in PRINTING}
    query = sa.select(*(column.label(name) for name, column in columns.items()))
    query = query.select_from(tables.printings.join(tables.sets)).order_by(_card.id)
    query = query if ids is None else query.where(frames.is_among(_card.id, ids))
    return reader.frame(query.where(*(columns[name] == value for name, value in equal.items())))


def read_printing(reader: Reader, id_or_text: int | str) -> Row:
    """Return the printing with this numeric or text id, with its details, or raise NotFound.

    `counterpart_id` is the same card's other printing, if it is both fetched from a price service
    and in one of the user's own sets. The queries for one card include that printing's grades.
    """
    text = str(id_or_text)[:200].replace("\0", " ")
    matches = read_printings(reader, printing_id=int(text)) if _is_an_id(text) else pl.DataFrame()
    matches = matches if matches.height else read_printings(reader, source_printing_id=text)
    if matches.is_empty():
        raise NotFound(f"There is no card {text!r}. Search for it by name.")
    card = matches.row(0, named=True)
    file = reader.inputs.manifest.tables.get("printings")
    counterpart_id = (
        _find_counterpart(reader.inputs.files, file, card["printing_id"]) if file else None
    )
    stored = reader.inputs.printings.filter(
        pl.col("printing_id").is_in([card["printing_id"], counterpart_id])
    )
    details = stored.sort(pl.col("printing_id") != card["printing_id"]).select(
        pl.col(*DETAILS).drop_nulls().first()
    )
    return card | details.row(0, named=True) | {"counterpart_id": counterpart_id}


@lru_cache(maxsize=256)
def _find_counterpart(files: Files, printings_file: str, printing_id: int) -> int | None:
    """Return the id of the same card's other printing, or None if it has no other.

    A printing fetched from a price service is paired with one of the user's own, and the reverse.
    """
    pairs = find_counterparts(_read_if_mixed(files, printings_file), pl.Series([printing_id]))
    return next(iter(pairs["counterpart_id"]), None)


@lru_cache(maxsize=1)
def _read_if_mixed(files: Files, printings_file: str) -> Printings:
    """Read a file's printings if it has both fetched ones and the user's own, or else no rows."""
    kinds = files.read(printings_file, lambda rows: rows.select(is_fetched().unique()))
    return files.read(printings_file) if kinds.height > 1 else PRINTINGS.to_frame()


def _list_ids(card: Row) -> list[int]:
    """Return a card's printing id, and the id of the same card's other printing if it has one."""
    return [
        card["printing_id"],
        *([] if card.get("counterpart_id") is None else [card["counterpart_id"]]),
    ]


def list_set_ids(reader: Reader, card: Row) -> pl.Series:
    """Return the id of a card's set, and that of the set of its other printing if it has one."""
    return reader.inputs.printings.filter(pl.col("printing_id").is_in(_list_ids(card)))["set_id"]


def _drop_doubled_grades(reader: Reader, card: Row, rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows of a card's other printing in the grades where the card has its own prices."""
    if card.get("counterpart_id") is None:
        return rows
    priced_grades = reader.inputs.census.filter(
        pl.col("fair_value") + pl.col("sales") > 0, printing_id=card["printing_id"]
    )
    doubled = priced_grades.select(*_GRADE, printing_id=pl.lit(card["counterpart_id"], pl.Int64))
    return rows.join(doubled, ATOM, "anti", maintain_order="left")


def _add_originals(reader: Reader, rows: pl.DataFrame, day: str, amount: str) -> pl.DataFrame:
    """Add each price's amount and currency from before conversion, if the home converted any.

    `day` and `amount` name the rows' date and price columns.
    """
    if not reader.inputs.has_rows("originals"):
        return rows
    names = {"original": f"original_{amount}", "currency": "original_currency"}
    return reader.inputs.add_originals(rows, day, amount).rename(names)


def _is_an_id(text: str) -> bool:
    """Tell whether the text is a whole number within the range of printing ids."""
    return text.removeprefix("-").isdecimal() and abs(int(text)) <= LARGEST_ID


def read_set_printings(reader: Reader, slug: str) -> Cards:
    """Return the printings of the set with this slug, or raise `NotFound`."""
    in_set = read_printings(reader, set_slug=slug.replace("\0", " "))
    if in_set.is_empty():
        raise NotFound(f"There is no set {slug[:200]!r}. Search for it by name.")
    return in_set


def list_other_printings(reader: Reader, card: Row) -> Cards:
    """Return the other printings of a card's set that have its number and name."""
    in_set = read_printings(reader, set_id=card["set_id"])
    same = in_set.filter(card_number=card["card_number"], card_name=card["card_name"])
    return same.filter(pl.col("printing_id") != card["printing_id"])


def read_latest_values(
    reader: Reader, printing_ids: Sequence[int], estimates: bool = True
) -> Values:
    """Return each printing's latest fair value in each grade, with the grade's name in `graded`.

    Rows are sorted by grader and from the highest grade. `estimates` adds those of unpriced grades.
    """
    rows = card_values.read_latest(reader.home, printing_ids, estimates=estimates)
    return _sort_by_grade(rows.with_columns(graded=graded_name()))


def _sort_by_grade(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort rows by grader, with PSA first and raw last, then from the highest grade down."""
    grader = pl.col("grader")
    return rows.sort(grader == RAW, grader != "PSA", grader, -pl.col("grade"), "printing_id")


def read_sales(reader: Reader, card: Row) -> JudgedSales:
    """Return a card's sales that have a price, up to the last day computed, oldest first.

    The sales of the same card's other printing are included, in grades that this one lacks.
    """
    rows = pl.concat(card_values.read_sales(reader.home, each) for each in _list_ids(card))
    rows = rows.filter(pl.col("price") > 0, pl.col("sold_on") <= reader.horizon)
    rows = _drop_doubled_grades(reader, card, rows).sort("sold_on", maintain_order=True)
    return _add_originals(reader, rows, "sold_on", "price")


def read_grades(reader: Reader, card: Row, sold: JudgedSales) -> Grades:
    """Return a row for each of a card's grades that has a value or a sale, the best grade first.

    Each has its latest value, population, count of sales and last sale. `sold` is the card's sales.
    """
    counted = pl.col("set_aside").is_null()
    traded = sold.group_by(ATOM).agg(
        sales=pl.len().cast(pl.Int64),
        sales_set_aside=(~counted).sum().cast(pl.Int64),
        last_sold_on=pl.col("sold_on").filter(counted).last(),
        last_price=pl.col("price").filter(counted).last(),
    )
    is_ours = pl.col("printing_id").is_in(_list_ids(card))
    certified = (
        reader.inputs.rows("population", list_set_ids(reader, card), date.min, date.max, is_ours)
        .group_by(ATOM)
        .agg(pl.col("population").sort_by("as_of_date").last())
    )
    valued = _drop_doubled_grades(reader, card, read_latest_values(reader, _list_ids(card)))
    valued = valued.sort(pl.col("basis") == "estimate").unique(_GRADE, keep="first")
    score = pl.col("confidence_score")
    # A source that says nothing of its confidence is stored as 100.
    is_stated = (pl.col("basis") != "supplied") | (score < 100)
    confidence_words = [
        pl.when(is_stated, score >= n).then(pl.lit(word)) for word, n in _CONFIDENCE.items()
    ]
    rows = valued.join(traded, ATOM, "full", coalesce=True).join(certified, ATOM, "left")
    return _sort_by_grade(
        rows.with_columns(
            pl.col("sales", "sales_set_aside").fill_null(0),
            graded=graded_name(),
            confidence=pl.coalesce(confidence_words),
        )
    )


def parse_grade(text: str) -> float:
    """Parse a grade from a number such as 8.5 or a condition such as NM, or raise InputError."""
    try:
        return CONDITIONS.get(text.strip().upper()) or float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a grade such as 9, 8.5 or NM") from None


def filter_by_grade(rows: pl.DataFrame, grader: str | None, grade: float | None) -> pl.DataFrame:
    """Keep the rows of this grader and grade. Either may be None for any."""
    rows = rows.filter(grader=grader.upper()) if grader else rows
    return rows if grade is None else rows.filter(grade=grade)


def read_history(
    reader: Reader,
    card: Row,
    grader: str | None = None,
    grade: float | None = None,
    first: date | None = None,
    last: date | None = None,
) -> Values:
    """Return a card's daily fair values with their `low`, `high` and `basis`, oldest first.

    Estimates are left out. A grader, a grade and a range of days narrow the rows if given.
    """
    days = first or date.min, min(last or date.max, reader.horizon)
    atom = {"printing_id": _list_ids(card), "grader": (grader or "").upper(), "grade": grade}
    only = pl.DataFrame(atom) if grader and grade and 1 <= grade <= 10 else None
    rows = card_values.read_history(reader.home, _list_ids(card), *days, only)
    rows = _drop_doubled_grades(reader, card, filter_by_grade(rows, grader, grade))
    rows = _add_originals(reader, rows, "as_of_date", "fair_value")
    return rows.select(*FAIR_VALUE, pl.exclude(*FAIR_VALUE)).sort("as_of_date", *ATOM)


def measure_track_record(history: Values, sold: JudgedSales) -> Row:
    """Compare each sale with the fair value of the day before it, even sales that were set aside.

    Returns the count of `sales` compared, the share `inside_range`, and the median `typical_miss`.
    """
    known = history.with_columns(sold_on=pl.col("as_of_date") + timedelta(days=1))
    tested = sold.join(known, ["sold_on", *ATOM])
    price = pl.col("price")
    return tested.select(
        sales=pl.len(),
        inside_range=price.is_between("low", "high").mean(),
        typical_miss=(price / pl.col("fair_value") - 1).abs().median(),
    ).row(0, named=True)


def read_holders(reader: Reader, card: Row) -> pl.DataFrame:
    """Return a row for each index and grade in which the card is now a member, baskets first.

    It has the index's `slug`, `name` and level, and the card's `graded` and `last_weight`.
    Retired indices, and those that duplicate another, are left out.
    """
    index, member = tables.indices.c, tables.index_constituents.c
    query = (
        sa.select(*index["slug", "name", "scope_type", "weighting", "current_value"])
        .add_columns(index.inception_date)
        .add_columns(*member["printing_id", "grader_id", "grade_id", "last_weight"])
        .join(tables.indices, index.id == member.index_id)
        .where(member.printing_id.in_(_list_ids(card)), index.same_as.is_(None), ~index.retired)
    )
    rows = reader.export().names.add_to(reader.frame(query))
    scope = pl.col("scope_type")
    return rows.with_columns(graded=graded_name()).sort(scope != "basket", scope != "set", "slug")
