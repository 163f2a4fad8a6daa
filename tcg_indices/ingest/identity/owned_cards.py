"""Finds each card of a collection among a home's printings."""

import polars as pl

from tcg_indices.domain.names import labels
from tcg_indices.domain.names.everyday_words import WORDS, match_any
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import DETAILS, WRITTEN, Printings
from tcg_indices.ingest.identity import (
    aliases,
    candidate_sets,
    likely,
    matching,
    name_keys,
    remarks,
    titles,
)
from tcg_indices.ingest.identity.catalogue import Catalogue, read_details, recall_details
from tcg_indices.ingest.identity.name_keys import PARTS
from tcg_indices.ingest.report import Report

_NAME = {**WRITTEN, **DETAILS}
_IDS = {"printing_id": pl.Int64(), "source_printing_id": pl.String()}
_MATCHES = pl.Schema(
    {
        "printing_id": pl.Int64(),
        **dict.fromkeys(PARTS, pl.String()),
        **dict.fromkeys(["candidates", "likely"], pl.List(pl.Int64)),
    }
)
_MOST_LIKELY = 3


def match_collection(rows: pl.DataFrame, catalogue: Catalogue, report: Report) -> pl.DataFrame:
    """Return a collection's rows in order, each with the id and name of the printing it matches.

    A row that matches none keeps its own name, and gets a `problem` and the ids of `likely`
    printings. Matches of another rarity are noted in the report.
    """
    rows = pl.concat([pl.DataFrame(schema=_NAME | _IDS), rows], how="diagonal")
    written_id = pl.coalesce("source_printing_id", pl.col("printing_id").cast(pl.String))
    rows = catalogue.number_ids(rows.with_columns(_written_id=written_id))
    says = pl.col("card_number", "card_name", "subject", "file_title").fill_null("") != ""
    is_right = catalogue.knows(rows["printing_id"]) & ~_is_of_another_card(
        rows, catalogue.printings
    )
    rows = rows.with_columns(
        pl.when(is_right).then("printing_id"), _is_named=pl.any_horizontal(says)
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


def _is_of_another_card(rows: pl.DataFrame, printings: Printings) -> pl.Series:
    """Mark the rows whose id is of a printing that shares no word with their card or set name.

    Such an id is from another home.
    """
    columns = ["set_name", "card_name"]
    both = rows.select("printing_id", *columns).join(
        printings.select("printing_id", *columns), "printing_id", "left", maintain_order="left"
    )

    def differs(column: str) -> pl.Expr:
        written, known = (name_keys.words(pl.col(c)) for c in (column, f"{column}_right"))
        shared = written.list.set_intersection(known).list.set_difference(["pokemon", "set"])
        return (written.list.len() > 0) & (shared.list.len() == 0)

    return both.select(pl.all_horizontal(map(differs, columns))).to_series()


def _match_names(written: pl.DataFrame, catalogue: Catalogue, report: Report) -> pl.DataFrame:
    """Return a row for each card name, with the `printing_id` it matches or else `likely` ones.

    The home's aliases apply, and matches of another rarity are noted in the report.
    """
    if written.is_empty():
        return _MATCHES.to_frame()
    stored = catalogue.names.filter(pl.col("table") != aliases.TABLE)
    printings = recall_details(catalogue.printings, stored)
    # A name that is written just as the home has met it is that printing.
    met = stored.select(*WRITTEN, met_id="printing_id").unique().unique([*WRITTEN], keep="none")
    names = written.join(met, [*WRITTEN], "left", nulls_equal=True, maintain_order="left")
    names = read_details(names).with_row_index("entry").with_columns(origin=pl.lit(""))
    names = titles.split_file_titles(names, printings).with_columns(written_set="set_name")
    names = titles.tidy(aliases.apply(names, aliases.merge(catalogue.names, None)))
    names = names.with_columns(pinned=pl.coalesce("alias_id", "met_id"))
    matches = _match_own_then_fetched(names, printings)
    remarks.warn_of_rarities(matches, printings, report)
    unmatched = matches.filter(pl.col("printing_id").is_null())
    # People write names much as the labels do.
    labelled = (printings if unmatched.height else printings.clear()).with_columns(
        set_name=labels.set_label(), card_name=labels.bare_name(), variant=labels.details()
    )
    guesses = likely.guess_printings(unmatched, labelled, _MOST_LIKELY)
    candidates, year, set_name = pl.col("candidates"), pl.col("year"), pl.col("written_set")
    is_undated = ~set_name.str.contains(year, literal=True)
    guesses = _put_styled_cards_first(guesses, names.join(unmatched, "entry", "semi"), printings)
    return matches.join(guesses, "entry", "left", maintain_order="left").select(
        "printing_id",
        *PARTS[1:],
        candidates,
        set_name=pl.coalesce(pl.when(is_undated).then(year + " " + set_name), set_name, "set_code"),
        likely=pl.when(candidates.list.len() > 0)
        .then(candidates.list.head(_MOST_LIKELY))
        .otherwise("likely"),
    )


def _put_styled_cards_first(
    guesses: pl.DataFrame, names: pl.DataFrame, printings: Printings
) -> pl.DataFrame:
    """Begin a name's `likely` printings with the one that it matches once its number is left out.

    Only names with a number and a style, such as `Alt Art`, are tried.
    """
    text = name_keys.fold(pl.concat_str("card_name", "variant", separator=" ", ignore_nulls=True))
    has_style = text.str.contains(match_any(WORDS["styles"].values()))
    names = names.filter(has_style, pl.col("card_number") != "")
    if names.is_empty():
        return guesses
    matches = _match_own_then_fetched(names.with_columns(card_number=pl.lit("")), printings)
    best = matches.drop_nulls("printing_id").select("entry", likely=pl.concat_list("printing_id"))
    ids = pl.col("likely").explode().unique(maintain_order=True).head(_MOST_LIKELY)
    return pl.concat([best, guesses]).group_by("entry").agg(ids)


def _match_own_then_fetched(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Match names among the user's own printings, and those that fit none among fetched ones.

    So fetching a game takes no match away.
    """
    own, fetched = printings.filter(~is_fetched()), printings.filter(is_fetched())
    if own.is_empty() or fetched.is_empty():
        return _match(names, printings)
    matches = _match(names, own)
    is_open = matches["printing_id"].is_null()
    if not is_open.any():
        return matches
    others = _match(names.filter(is_open), fetched)
    is_better = others["printing_id"].is_not_null() | (
        (matches.filter(is_open)["candidates"].list.len() == 0) & others["set_id"].is_not_null()
    )
    both = pl.concat([matches, others.filter(is_better)])
    return both.unique("entry", keep="last").sort("entry")


def _match(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Match each card name to one of the existing printings, creating no set or printing."""
    names = candidate_sets.place_in_sets(names, printings, may_add=False)
    return matching.choose(names, matching.find_every_fit(names, printings))
