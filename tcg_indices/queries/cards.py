"""A card, a set's cards, and all that is known of each grade."""

from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import CONDITIONS, RAW, graded_name
from tcg_indices.domain.errors import InputError, NotFound
from tcg_indices.domain.schemas import ATOM, FAIR_VALUE, LARGEST_ID
from tcg_indices.queries import fair_values
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.storage.sql import frames, tables

PRINTING = [
    *["printing_id", "set_id", "set_name", "card_number", "card_name", "variant"],
    *["set_slug", "release_date", "source_printing_id"],
]
_CONFIDENCE = {"High": 80, "Good": 60, "Fair": 40, "Low": 0}
_card, _set = tables.printings.c, tables.sets.c


def printings(reader: Reader, ids: pl.Series | None = None, **equal: object) -> pl.DataFrame:
    """Return the printings that have any of these ids and these values, in order of ids."""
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
    query = query if ids is None else query.where(frames.among(_card.id, ids))
    return reader.frame(query.where(*(columns[name] == value for name, value in equal.items())))


def printing(reader: Reader, given: int | str) -> Row:
    """By its number, or by the text id that its source gave it."""
    text = str(given)[:200].replace("\0", " ")
    found = printings(reader, printing_id=int(text)) if _is_an_id(text) else pl.DataFrame()
    found = found if found.height else printings(reader, source_printing_id=text)
    if found.is_empty():
        raise NotFound(f"There is no card {text!r}. Search for it by name.")
    return found.row(0, named=True)


def _is_an_id(text: str) -> bool:
    return text.removeprefix("-").isdecimal() and abs(int(text)) <= LARGEST_ID


def of_set(reader: Reader, slug: str) -> pl.DataFrame:
    found = printings(reader, set_slug=slug.replace("\0", " "))
    if found.is_empty():
        raise NotFound(f"There is no set {slug[:200]!r}. Search for it by name.")
    return found


def other_printings(reader: Reader, card: Row) -> list[Row]:
    in_set = printings(reader, set_id=card["set_id"])
    same = in_set.filter(card_number=card["card_number"], card_name=card["card_name"])
    return same.filter(pl.col("printing_id") != card["printing_id"]).to_dicts()


def values(reader: Reader, printing_ids: Sequence[int], estimates: bool = True) -> pl.DataFrame:
    """Each atom's latest fair value, the best grade first, with its grade's name."""
    rows = fair_values.latest(reader.home, printing_ids, estimates=estimates)
    return _in_grade_order(rows.with_columns(graded=graded_name()))


def _in_grade_order(atoms: pl.DataFrame) -> pl.DataFrame:
    grader = pl.col("grader")
    return atoms.sort(grader == RAW, grader != "PSA", grader, -pl.col("grade"), "printing_id")


def sales(reader: Reader, card: Row) -> pl.DataFrame:
    """Oldest first."""
    rows = fair_values.sales(reader.home, card["printing_id"])
    return rows.filter(pl.col("price") > 0, pl.col("sold_on") <= reader.horizon).sort(
        "sold_on", maintain_order=True
    )


def grades(reader: Reader, card: Row, sold: pl.DataFrame) -> pl.DataFrame:
    """A row for each grade with a value or a sale. `sold` holds the card's sales."""
    counted = pl.col("set_aside").is_null()
    traded = sold.group_by(ATOM).agg(
        sales=pl.len().cast(pl.Int64),
        sales_set_aside=(~counted).sum().cast(pl.Int64),
        last_sold_on=pl.col("sold_on").filter(counted).last(),
        last_price=pl.col("price").filter(counted).last(),
    )
    reports = reader.inputs.rows("population", [card["set_id"]])
    certified = (
        reports.filter(printing_id=card["printing_id"])
        .group_by(ATOM)
        .agg(pl.col("population").sort_by("as_of_date").last())
    )
    valued = values(reader, [card["printing_id"]])
    score = pl.col("confidence_score")
    # A source that says nothing of its confidence is stored as 100.
    is_stated = (pl.col("basis") != "supplied") | (score < 100)
    words = [pl.when(is_stated, score >= n).then(pl.lit(word)) for word, n in _CONFIDENCE.items()]
    rows = valued.join(traded, ATOM, "full", coalesce=True).join(certified, ATOM, "left")
    return _in_grade_order(
        rows.with_columns(
            pl.col("sales", "sales_set_aside").fill_null(0),
            graded=graded_name(),
            confidence=pl.coalesce(words),
        )
    )


def parsed_grade(text: str) -> float:
    """A number, or a condition by name."""
    try:
        return CONDITIONS.get(text.strip().upper()) or float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a grade such as 9, 8.5 or NM") from None


def in_grade(atoms: pl.DataFrame, grader: str | None, grade: float | None) -> pl.DataFrame:
    atoms = atoms.filter(grader=grader.upper()) if grader else atoms
    return atoms if grade is None else atoms.filter(grade=grade)


def history(
    reader: Reader,
    card: Row,
    grader: str | None = None,
    grade: float | None = None,
    first: date | None = None,
    last: date | None = None,
) -> pl.DataFrame:
    """Its rows of the `fair_value` table, with `low`, `high` and `basis`."""
    days = first or date.min, min(last or date.max, reader.horizon)
    atom = {
        "printing_id": [card["printing_id"]],
        "grader": [(grader or "").upper()],
        "grade": [grade],
    }
    only = pl.DataFrame(atom) if grader and grade and 1 <= grade <= 10 else None
    rows = fair_values.history(reader.home, [card["printing_id"]], *days, only)
    rows = in_grade(rows, grader, grade)
    return rows.select(*FAIR_VALUE, pl.exclude(*FAIR_VALUE)).sort("as_of_date", *ATOM)


def track_record(history: pl.DataFrame, sold: pl.DataFrame) -> Row:
    """How the value of the day before did against each sale, those set aside included."""
    known = history.with_columns(sold_on=pl.col("as_of_date") + timedelta(days=1))
    tested = sold.join(known, ["sold_on", *ATOM])
    price = pl.col("price")
    return tested.select(
        sales=pl.len(),
        inside_range=price.is_between("low", "high").mean(),
        typical_miss=(price / pl.col("fair_value") - 1).abs().median(),
    ).row(0, named=True)


def holders(reader: Reader, card: Row) -> pl.DataFrame:
    """A row for each index and grade in which the card is a member, baskets first."""
    index, member = tables.indices.c, tables.index_constituents.c
    query = (
        sa.select(*index["slug", "name", "scope_type", "weighting", "current_value"])
        .add_columns(index.inception_date)
        .add_columns(*member["printing_id", "grader_id", "grade_id", "last_weight"])
        .join(tables.indices, index.id == member.index_id)
        .where(member.printing_id == card["printing_id"], index.same_as.is_(None), ~index.retired)
    )
    rows = reader.export().names.added_to(reader.frame(query))
    scope = pl.col("scope_type")
    return rows.with_columns(graded=graded_name()).sort(scope != "basket", scope != "set", "slug")
