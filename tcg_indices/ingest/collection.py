"""Reads a collection, and finds each of its cards among a home's printings. Stores nothing."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import Printings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.cells.batches import sheet_groups
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.cells.currencies import Currencies
from tcg_indices.ingest.cells.grades import read_grades
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.collection import match_collection
from tcg_indices.ingest.identity.keys import PARTS
from tcg_indices.ingest.layouts import cards, ignored, preparing
from tcg_indices.ingest.layouts.headers import check_options, has_columns, header_score
from tcg_indices.ingest.layouts.more_columns import with_patterns
from tcg_indices.ingest.readers.files import open_sheets
from tcg_indices.ingest.readers.sheet import Sheet, frame_sheet
from tcg_indices.ingest.report import Report

COLLECTION = pl.Schema(
    {
        "printing_id": pl.Int64(),  # null where no printing matches
        **dict.fromkeys(PARTS, pl.String()),  # the printing's, else as written
        "grader": pl.String(),
        "grade": pl.Float64(),  # null where it is none that is indexed
        "quantity": pl.Int64(),
        "cost": pl.Float64(),  # of one copy
        "acquired_on": pl.Date(),
        "problem": pl.String(),  # why the row has no atom
        "likely": pl.List(pl.Int64()),  # for a row with no printing, best first
    }
)


@dataclass(frozen=True)
class Collection:
    #: One for each row of the file, in its order.
    rows: Annotated[pl.DataFrame, COLLECTION]
    notes: list[str]
    #: That of the costs, where the file names one.
    currency: str | None = None


def read_collection(
    path: Path | pl.DataFrame,
    printings: Printings,
    options: SourceOptions,
    *,
    most_rows: int | None = None,
    known_names: pl.DataFrame | None = None,
) -> Collection:
    """From one file, or a frame. With a home's `known_names`, its aliases count too."""
    check_options(options)
    report, currencies, catalogue = Report(), Currencies(), Catalogue(printings, known_names)
    sheet, most = _sheet(path, options, report), most_rows or limits.HELD_ROWS
    found: list[pl.DataFrame] = []
    for group in sheet_groups("collection", [sheet], options, report):
        if group.layout:
            report.note(f"{sheet.label} was recognised as {group.layout.name}.")
        elif unread := list(ignored.headings(group).values()):
            report.note(f"Columns that were not read: {', '.join(unread[:20])[:400]}.")
        for cells in preparing.batches(group):
            if sum(map(len, found)) + cells.raw.height > most:
                raise InputError(f"{sheet.label} has over {most:,} rows. Split it.")
            currencies.watch(cells)
            if not ignored.has_unread_grades(cells):
                found.append(_typed(cells, catalogue))
    currencies.check(report)
    report.raise_problems()
    if not found:
        raise InputError(f"{sheet.label} has no cards below its header.")
    sealed = pl.col("is_sealed")
    rows = match_collection(pl.concat(found, how="diagonal"), catalogue, report).with_columns(
        pl.when(~sealed).then("printing_id"),
        pl.when(~sealed).then("likely").fill_null([]),
        problem=pl.coalesce(
            pl.when(sealed).then(pl.lit("sealed product")), "problem", "grade_problem"
        ),
    )
    return Collection(rows.select(COLLECTION.names()), report.notes, currencies.only)


def _sheet(path: Path | pl.DataFrame, options: SourceOptions, report: Report) -> Sheet:
    if isinstance(path, pl.DataFrame):
        return frame_sheet("collection", "collection", path)
    if not path.is_file():
        raise InputError(f"{path.name} is not a file. Give a spreadsheet, or an app's export.")
    sheets = [
        with_patterns(sheet, options) for sheet in open_sheets(path, path.name, options, report)
    ]

    def fit(sheet: Sheet) -> tuple[bool, bool, int]:
        is_named = "collection" in sheet.name.lower()
        return (
            has_columns("collection", sheet.header, options),
            is_named,
            header_score(sheet.header, options),
        )

    best = max(sheets, key=fit)
    if len(sheets) > 1:
        report.note(f"Of the workbook's {len(sheets)} sheets, only {best.name} was read.")
    return best


def _typed(cells: Cells, catalogue: Catalogue) -> pl.DataFrame:
    group = cells.group
    grades = read_grades(cells)
    ids = cells.blank(pl.Int64)
    if "printing_id" in cells:
        ids = cards.unchecked_ids(cells, catalogue)
    names = cards.names(cells, with_ids=catalogue.knows(ids).any(), finish=grades["finish"])
    quantity = cells.number("quantity", whole=True, most=1e9).fill_null(1)
    cost = cells.money("cost").fill_null(cells.money("total_cost") / quantity.replace(0, None))
    if group.layout:  # the apps write 0 where no cost was entered
        cost = cost.replace(0, None)
    acquired = cells.blank(pl.Date)
    if "acquired_on" in cells:
        acquired = cells.moments("acquired_on", limits.LAST_PRICED_DAY, required=False)["day"]
    other_goods = [
        pl.when(is_other).then(pl.lit(why))
        for why, is_other in group.left_out(cells.raw).items()
        if "sealed" in why
    ]
    written_grade = cells.text("grade").fill_null(cells.text("condition")).fill_null("")
    return cells.raw.select(
        **names,
        printing_id=ids,
        source_printing_id=cells.text_ids("printing_id"),
        grader=grades["grader"].fill_null(cells.text("grader", upper=True)),
        grade=grades["grade"],
        quantity=quantity,
        cost=cost,
        acquired_on=acquired,
        is_sealed=pl.coalesce(*other_goods, None).is_not_null(),
        grade_problem=pl.coalesce(
            grades["left_out"], written_grade + " " + grades["wrong"].str.replace(r"\. .*", "")
        ),
    )
