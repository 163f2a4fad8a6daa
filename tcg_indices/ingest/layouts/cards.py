"""The cells that say which card a row is about: an id, or a name in several parts."""

from dataclasses import replace

import polars as pl

from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.cells.cells import FLAG_WORDS, Cells
from tcg_indices.ingest.identity import derived, keys
from tcg_indices.ingest.identity.ids import digests
from tcg_indices.ingest.identity.printings import Catalogue
from tcg_indices.ingest.layouts.headers import FINISH, TRAIT
from tcg_indices.ingest.layouts.headings import plain
from tcg_indices.ingest.report import Report

_TEXTS = ["set_name", "card_number", "card_name", "variant", "subject", "language", "file_title"]
_NOTHING = ["-", "--", "–", "—", "n/a", "none", "null", "nan"]


def ids(cells: Cells, catalogue: Catalogue) -> pl.Series | None:
    """None where the rows' names count instead. An id that is unknown is reported, and null."""
    if "printing_id" not in cells:
        return None
    has_names = bool({"card_name", "card_number", "subject"} & set(cells.raw.columns))
    is_doubtful = has_names and plain(cells.group.heading("printing_id")) != "printingid"
    if is_doubtful and not catalogue.knows(unchecked_ids(cells, catalogue)).any():
        return None
    found = catalogue.numbered(cells.identifier("printing_id"))
    if catalogue.knows(found.unique()).all():
        return found
    if catalogue.may_derive and {"set_name", "card_name"} <= set(cells.raw.columns):
        catalogue.deliver(_printings_in(cells, found, catalogue))
    unknown = ~catalogue.knows(found).fill_null(True)
    if catalogue.complete:
        why = "is in no printings table. Add that printing to printings, or correct the id."
        cells.refuse("printing_id", unknown, why)
    return found.set(unknown, None)


def unchecked_ids(cells: Cells, catalogue: Catalogue) -> pl.Series:
    quiet = replace(cells.group, report=Report())
    return catalogue.numbered(Cells(quiet, cells.raw).identifier("printing_id", required=False))


def _printings_in(cells: Cells, ids: pl.Series, catalogue: Catalogue) -> Printings:
    """Rows that have both an id and a name, as `fair-value` writes them, bring their printings."""
    parts = {
        c: cells.text(c).fill_null("") for c in ("set_name", "card_number", "card_name", "variant")
    }
    text_ids = cells.text_ids("printing_id").fill_null(cells.text("source_printing_id"))
    cards = pl.DataFrame({"printing_id": ids, "source_printing_id": text_ids, **parts})
    cards = cards.filter(~catalogue.knows(ids), pl.col("set_name") != "")
    cards = cards.unique("printing_id", keep="first", maintain_order=True)
    key = keys.set_key(pl.col("set_name"))
    sets = catalogue.printings.select("set_id", key=key).unique("key")
    cards = cards.with_columns(key=key).join(sets, "key", "left", maintain_order="left")
    cards = cards.with_columns(
        pl.col("set_id").fill_null(digests(cards["key"])),
        pl.col("set_name").first().over("key"),
        said="variant",
    )
    return derived.with_flags(cards, catalogue.printings).join(cards, "set_id", "semi")


def names(cells: Cells, *, with_ids: bool, finish: pl.Series) -> dict[str, pl.Series]:
    """Those of `WRITTEN` that the sheet has, and its `release_date`.

    `finish` was written with the condition. Unless it is `with_ids`, `Printing` is a variant.
    """
    group = cells.group
    found = {column: cells.text(column) for column in _TEXTS if column in cells}
    # A blank says something where a column that is not there says nothing.
    for column in found.keys() & {"card_number", "language"}:
        found[column] = found[column].fill_null("")
    if "set_id" in cells:
        found["set_id"] = cells.identifier("set_id", required=False)
    if "year" in cells and not _is_year_of_the_row(cells):
        found["year"] = cells.text("year").str.extract(r"^(\d{4}(?:[-/]\d\d(?:\d\d)?)?)\b")
    if "release_date" in cells:
        found["release_date"] = cells.release_dates("release_date")
    columns = [column for column in cells.raw.columns if column.startswith(FINISH)]
    columns = [
        c for c in columns if not with_ids or group.heading(c) != group.heading("printing_id")
    ]
    if finishes := [_finish(cells, column) for column in columns] + [finish] * bool(finish.count()):
        found["finish"] = _joined(finishes).replace("", None)
    if traits := sorted(
        (plain(group.heading(c)), c) for c in cells.raw.columns if c.startswith(TRAIT)
    ):
        # Of 12/99, only the 99 is the card's.
        found["traits"] = _joined([cells.text(c).str.replace(r"^\d+ ?/", "/") for _, c in traits])
        found["trait_columns"] = cells.blank(pl.String).fill_null(
            " ".join(name for name, _ in traits)
        )
    return found


def nameless(found: dict[str, pl.Series], height: int) -> pl.Series:
    said = [
        found[c] != "" for c in found.keys() & {"card_number", "card_name", "subject", "file_title"}
    ]
    return ~pl.select(pl.any_horizontal(pl.repeat(False, height), *said)).to_series().fill_null(
        False
    )


def _joined(parts: list[pl.Series]) -> pl.Series:
    return pl.select(
        pl.concat_str(*map(pl.lit, parts), separator=" ", ignore_nulls=True)
    ).to_series()


def _finish(cells: Cells, column: str) -> pl.Series:
    """A yes under `Reverse Holo` is that variant, and a no is none."""
    text = cells.text(column)
    heading = cells.group.heading(column).replace("_", " ").removeprefix("is ")
    name = " ".join(word[:1].upper() + word[1:] for word in heading.split())
    lower = text.str.to_lowercase()
    is_yes = lower.replace_strict(FLAG_WORDS, default=None, return_dtype=pl.Boolean)
    said = (
        pl.when(is_yes)
        .then(pl.lit(name))
        .when(is_yes.is_null() & ~lower.is_in(_NOTHING))
        .then(text)
    )
    return pl.select(said).to_series()


def _is_year_of_the_row(cells: Cells) -> bool:
    """Analysts add a column for the year of each sale."""
    day = next((c for c in ("sold_on", "as_of_date") if c in cells), None)
    if day is None or (years := cells.text("year")).n_unique() < 2:
        return False
    short = years.str.slice(2, 2)
    written = cells.raw[day].cast(pl.String)
    found = written.str.contains(years, literal=True) | written.str.ends_with("/" + short)
    return found.all()
