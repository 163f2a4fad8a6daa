"""Reads a collector's list of cards as a source is read, and matches it to printings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import CardNames, Printings, Schema
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.applying.typed_rows import PARTS
from tcg_indices.ingest.assembling.source_reader import SourceReader
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.owned_cards import match_collection
from tcg_indices.ingest.opening.sheet import wrap_frame
from tcg_indices.ingest.plan import ReadPlan
from tcg_indices.ingest.planning.folder import find_collection
from tcg_indices.ingest.planning.options import check_options
from tcg_indices.ingest.report import Report

COLLECTION = Schema(
    {
        "printing_id": pl.Int64(),  # null where no printing matches
        **dict.fromkeys(PARTS, pl.String()),  # the printing's, else as written
        "grader": pl.String(),
        "grade": pl.Float64(),  # null for a grade that is not indexed
        "quantity": pl.Int64(),
        "cost": pl.Float64(),  # of one copy
        "cost_currency": pl.String(),  # null where the file names none
        "acquired_on": pl.Date(),
        "own_value": pl.Float64(),  # of one copy
        "own_value_currency": pl.String(),
        **dict.fromkeys(["written_grade", "language", "rarity"], pl.String()),
        "problem": pl.String(),  # why the row has no atom
        "likely": pl.List(pl.Int64()),  # for a row with no printing, best first
    }
)


@dataclass(frozen=True)
class Collection:
    """The cards of a collection file, notes for its owner, and the plan by which it was read."""

    #: The file's rows, in its order, less those of cards that are not owned.
    rows: Annotated[pl.DataFrame, COLLECTION]
    notes: list[str]
    plan: ReadPlan


def read_collection(
    path: Path | pl.DataFrame,
    printings: Printings | None,
    options: SourceOptions,
    *,
    most_rows: int | None = None,
    known_names: CardNames | None = None,
) -> Collection:
    """Read a collection from a file or a frame, and match each owned card to one of `printings`.

    Aliases in `known_names` apply. Raise `InputError` for bad cells, for a list with no owned card,
    or for more than `most_rows` rows.
    """
    check_options(options)
    report, most_rows = Report(), most_rows or limits.HELD_ROWS
    if isinstance(path, pl.DataFrame):
        sheet = wrap_frame("collection", "collection", path)
    else:
        sheet = find_collection(path, options, report, most_rows)
    reader = SourceReader(
        {"collection": [sheet]}, options, report, Catalogue(printings, known_names)
    )
    batches: list[pl.DataFrame] = []
    for _, rows in reader.read_batches("collection"):
        batches.append(rows)
        if sum(map(len, batches)) > most_rows:
            raise InputError(f"{sheet.label} has over {most_rows:,} rows. Split it.")
    report.raise_problems()
    if not sum(map(len, batches)):
        which = "that are owned" if batches else "below its header"
        raise InputError("\n".join([f"{sheet.label} has no cards {which}.", *report.notes]))
    (plan,) = reader.plans
    if plan.layout.program:
        report.note(f"{sheet.label} was recognised as {plan.layout.program}.")
    if not plan.layout.rank and (ignored := list(plan.ignored.values())):
        report.note(f"Columns that were not read: {', '.join(ignored[:20])[:400]}.")
    rows = match_collection(pl.concat(batches, how="diagonal"), reader.catalogue, report)
    is_card = ~pl.col("is_sealed")
    rows = rows.with_columns(
        pl.when(is_card).then("printing_id"),
        pl.when(is_card).then("likely").fill_null([]),
        problem=pl.when(is_card)
        .then(pl.coalesce("problem", "grade_problem"))
        .otherwise(pl.lit("sealed product")),
    )
    return Collection(rows.select(COLLECTION.names()), report.notes, plan)
