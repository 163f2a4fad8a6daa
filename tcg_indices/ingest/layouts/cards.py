"""The cells that say which card a row is about: an id, or a name in several parts."""

import re
from dataclasses import replace

import polars as pl

from tcg_indices.ingest.cells.cells import FLAG_WORDS, Cells
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.keys import BETWEEN_TRAITS, PARTS
from tcg_indices.ingest.layouts.headers import FINISH, MARK, NAMES, TITLE, TRAIT
from tcg_indices.ingest.layouts.headings import plain
from tcg_indices.ingest.report import Report

_TEXTS = ["set_name", "card_number", "card_name", "variant", "subject", "language", "file_title"]
_NOTHING = ["-", "--", "–", "—", "n/a", "none", "null", "nan"]
#: OP01-120, LOB-EN001, base1-4
_CODE = r"^\w{2,8}-[A-Za-z]{0,3}\d{1,4}\w{0,4}$"
_OWNERS_CODE = r"(?i)^(inv|id|sku|item|card|row|lot|box|no|[a-z])-"
_RUN_IN_A_TITLE = r"\b(not? |non-?)?((1st|first) ed(ition)?|shadowless|reverse (holo|foil))\b"


def ids(cells: Cells, catalogue: Catalogue) -> pl.Series | None:
    """None where the rows' names count instead. An id that is unknown is reported, and null."""
    if "printing_id" not in cells:
        return None
    has_names = bool(NAMES & set(cells.raw.columns))
    is_doubtful = has_names and plain(cells.group.heading("printing_id")) != "printingid"
    if is_doubtful and not catalogue.knows(unchecked_ids(cells, catalogue)).any():
        return None
    found = numbered_ids(cells, catalogue)
    if catalogue.knows(found.unique()).all():
        return found
    if catalogue.may_derive and {"set_name", "card_name"} <= set(cells.raw.columns):
        texts = cells.text_ids("printing_id").fill_null(cells.text("source_printing_id"))
        parts = {part: cells.text(part) for part in PARTS}
        catalogue.add_named_ids(
            cells.raw.select(printing_id=found, source_printing_id=texts, **parts)
        )
    unknown = ~catalogue.knows(found).fill_null(True)
    if catalogue.complete:
        why = "is in no printings table. Add that printing to printings, or correct the id."
        cells.refuse("printing_id", unknown, why)
    return found.set(unknown, None)


def unchecked_ids(cells: Cells, catalogue: Catalogue) -> pl.Series:
    quiet = replace(cells.group, report=Report())
    return numbered_ids(Cells(quiet, cells.raw), catalogue, required=False)


def numbered_ids(cells: Cells, catalogue: Catalogue, *, required: bool = True) -> pl.Series:
    texts = cells.text_ids("printing_id").alias("source_printing_id")
    numbers = cells.identifier("printing_id", required=required)
    return catalogue.number_ids(texts.to_frame())["printing_id"].fill_null(numbers)


def names(cells: Cells, *, with_ids: bool, finish: pl.Series) -> dict[str, pl.Series]:
    """Those of `WRITTEN` that the sheet has, and its `release_date`.

    `finish` was written with the condition. Unless it is `with_ids`, `Printing` is a variant.
    """
    group = cells.group
    found = {column: cells.text(column) for column in _TEXTS if column in cells}
    if "last_name" in cells:
        found["subject"] = _joined([cells.text("first_name"), cells.text("last_name")])
    codes = cells.text("printing_id")
    is_code = codes.str.contains(_CODE) & ~codes.str.contains(_OWNERS_CODE)
    has_codes = not with_ids and codes.count() > 0 and is_code.all()
    if has_codes and "card_number" not in found:
        found["card_number"] = codes
    elif not (has_codes or with_ids or _is_a_finish(cells, "printing_id")):
        group.unused.add("printing_id")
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
    finishes = [_finish(cells, column) for column in columns] + [finish] * bool(finish.count())
    if TITLE in cells and "variant" not in cells and not finishes:
        finishes = [_run_in(cells.text(TITLE))]
    if finishes:
        found["finish"] = _joined(finishes).replace("", None)
    traits = {
        plain(group.heading(c)): _trait(cells, c)
        for c in cells.raw.columns
        if c.startswith((MARK, TRAIT))
    }
    if has_codes and "card_number" in cells:
        traits["code"] = codes.fill_null("")
    if traits:
        found["traits"] = _joined([traits[name] for name in sorted(traits)], BETWEEN_TRAITS)
        found["trait_columns"] = cells.blank(pl.String).fill_null(" ".join(sorted(traits)))
    if "set_name" not in found and "card_name" in cells:
        _suggest_pattern(cells)
    return found


def _is_a_finish(cells: Cells, column: str) -> bool:
    return f"{FINISH}{cells.group.columns.get(column)}" in cells


def _trait(cells: Cells, column: str) -> pl.Series:
    """Empty where it is unknown, and a space where the card is known to have none."""
    if column.startswith(TRAIT):
        return cells.text(column).fill_null("")
    # Of 12/99, only the 99 is the card's, and a serial number with no slash is the slab's.
    is_serial = plain(cells.group.heading(column)).startswith("serial")
    own = r"^[^/]*" if is_serial else r"^\d+ ?(?:(/)|of )"
    text = cells.text(column) if is_serial else _finish(cells, column)
    return text.str.replace(own, "${1}").replace("", None).fill_null(" ")


def _run_in(titles: pl.Series) -> pl.Series:
    said = titles.str.to_lowercase().str.extract_all(_RUN_IN_A_TITLE)
    word = pl.element()
    named = word.filter(~word.str.starts_with("no")).str.replace(r"^(1st|first) .*", "1st edition")
    text = said.list.eval(named.unique().sort()).list.join(" ").str.to_titlecase()
    return text.str.replace("1St", "1st")


def _suggest_pattern(cells: Cells) -> None:
    """Auction houses write a title as a grader's label does: year, set, number and card."""
    if (cells.text("card_name").str.contains(r"^\d{4}\S* .+ #\S+ \S").fill_null(False)).any():
        pattern = {cells.group.heading("card_name"): "{set_name} #{card_number} {card_name}"}
        cells.group.report.suggest("To take such titles apart", "source.patterns", **pattern)


def nameless(found: dict[str, pl.Series], height: int) -> pl.Series:
    said = [
        found[c] != "" for c in found.keys() & {"card_number", "card_name", "subject", "file_title"}
    ]
    return ~pl.select(pl.any_horizontal(pl.repeat(False, height), *said)).to_series().fill_null(
        False
    )


def _joined(parts: list[pl.Series], separator: str = " ") -> pl.Series:
    return pl.select(
        pl.concat_str(*map(pl.lit, parts), separator=separator, ignore_nulls=True)
    ).to_series()


def _finish(cells: Cells, column: str) -> pl.Series:
    """A yes under `Reverse Holo` is that variant, and a no is none."""
    text = cells.text(column)
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])|[_?]", " ", cells.group.heading(column))
    heading = re.sub(r"(?i)^is ", "", heading)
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
    written, year = pl.col(day).cast(pl.String), pl.lit(years)
    is_in_day = written.str.contains(year, literal=True)
    found = is_in_day | written.str.ends_with("/" + year.str.slice(2, 2))
    return cells.raw.select(found).to_series().all()
