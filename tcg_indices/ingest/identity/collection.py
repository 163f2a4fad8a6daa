"""Finds each card of a collection among a home's printings."""

import polars as pl

from tcg_indices.domain.schemas import DETAILS, WRITTEN
from tcg_indices.ingest.identity import aliases, likely, matching, remarks, sets, titles
from tcg_indices.ingest.identity.catalogue import Catalogue, read_details, recall_details
from tcg_indices.ingest.identity.keys import PARTS
from tcg_indices.ingest.report import Report

_NAME = {**WRITTEN, **DETAILS}
_IDS = {"printing_id": pl.Int64(), "source_printing_id": pl.String()}
_MOST_LIKELY = 3


def match_collection(rows: pl.DataFrame, catalogue: Catalogue, report: Report) -> pl.DataFrame:
    """Return the rows in order, each with its printing's id and name.

    A row that has none keeps its own name, and has a `problem` and the `likely` printings.
    """
    rows = pl.concat([pl.DataFrame(schema=_NAME | _IDS), rows], how="diagonal")
    written_id = pl.coalesce("source_printing_id", pl.col("printing_id").cast(pl.String))
    rows = catalogue.number_ids(rows.with_columns(_written_id=written_id))
    says = pl.col("card_number", "card_name", "subject", "file_title").fill_null("") != ""
    rows = rows.with_columns(
        pl.when(catalogue.knows(rows["printing_id"])).then("printing_id"),
        _is_named=pl.any_horizontal(says),
    )
    names = rows.filter("_is_named", pl.col("printing_id").is_null()).select(*_NAME)
    names = names.unique(maintain_order=True)
    matches = _match_names(names, catalogue, report)
    matches = names.hstack(matches.select(pl.all().name.prefix("_matched_")))
    rows = rows.join(matches, list(_NAME), "left", nulls_equal=True, maintain_order="left")
    rows = rows.with_columns(pl.coalesce("printing_id", "_matched_printing_id"))
    printings = catalogue.printings.select("printing_id", pl.col(PARTS).name.prefix("_known_"))
    rows = rows.join(printings, "printing_id", "left", maintain_order="left")
    is_open = pl.col("printing_id").is_null()
    problem = (
        pl.when(~pl.col("_is_named"))
        .then(("no card has the id " + pl.col("_written_id")).fill_null("names no card"))
        .when(pl.col("_matched_candidates").list.len() > 1)
        .then(pl.lit("matches several cards"))
        .otherwise(pl.lit("matches no card"))
    )
    return rows.with_columns(
        *(pl.coalesce(f"_known_{p}", f"_matched_{p}", p).alias(p) for p in PARTS),
        problem=pl.when(is_open).then(problem),
        likely=pl.when(is_open).then("_matched_likely").fill_null([]),
    ).drop("_written_id", "_is_named", "^_(matched|known)_.*$")


def _match_names(written: pl.DataFrame, catalogue: Catalogue, report: Report) -> pl.DataFrame:
    stored = catalogue.names.filter(pl.col("table") != aliases.TABLE)
    printings = recall_details(catalogue.printings, stored)
    # A name that is written just as the home has met it is that printing.
    met = stored.select(*WRITTEN, met_id="printing_id").unique().unique([*WRITTEN], keep="none")
    names = written.join(met, [*WRITTEN], "left", nulls_equal=True, maintain_order="left")
    names = read_details(names).with_row_index("entry").with_columns(origin=pl.lit(""))
    names = titles.split_file_titles(names, printings).with_columns(written_set="set_name")
    names = titles.tidy(aliases.apply(names, aliases.merge(catalogue.names, None)))
    names = sets.place_in_sets(names, printings, may_add=False)
    matches = matching.match(
        names.with_columns(pinned=pl.coalesce("alias_id", "met_id")), printings
    )
    remarks.warn_of_rarities(matches, printings, report)
    unmatched = matches.filter(pl.col("printing_id").is_null())
    guesses = likely.guess_printings(unmatched, printings, _MOST_LIKELY)
    candidates = pl.col("candidates")
    return matches.join(guesses, "entry", "left", maintain_order="left").select(
        "printing_id",
        *PARTS[1:],
        candidates,
        set_name="written_set",
        likely=pl.when(candidates.list.len() > 0)
        .then(candidates.list.head(_MOST_LIKELY))
        .otherwise("likely"),
    )
