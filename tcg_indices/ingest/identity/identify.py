"""Gives the names in a source their printings: first it derives what is new, then it matches.

A new name can show that a derived printing is two cards. So a home keeps the names of those
printings, each delivery reads them again, and a name whose printing changes takes its rows along.
"""

from dataclasses import dataclass

import polars as pl

from tcg_indices.domain.schemas import (
    ATOM,
    CARD_NAMES,
    DETAILS,
    WRITTEN,
    WRITTEN_NAMES,
    CardNames,
    Printings,
    WrittenNames,
)
from tcg_indices.ingest.identity import (
    aliases,
    candidate_sets,
    deriving,
    name_keys,
    remarks,
    same_card,
    titles,
)
from tcg_indices.ingest.identity.catalogue import Catalogue, read_details, recall_details
from tcg_indices.ingest.identity.ids import is_derived
from tcg_indices.ingest.report import Report

CLAIM = "_claim"
#: A grader's report lists every printing, and sales only some, so it comes first.
_TABLES = ["population", "fair_value", "sales"]
_STORED = ["table", "layout", *WRITTEN]
_KEY = [*_STORED, "set_code", "rarity"]


@dataclass(frozen=True)
class Identified:
    """The printings that a source's names turned out to be."""

    #: For each name that was handed in, its `printing_id` or null. `CLAIM` numbers the names whose
    #: figures may meet those of another name on that printing.
    matches: pl.DataFrame
    #: The names and aliases that the home should now keep.
    names: CardNames
    #: Each matched name with its `printing_id`, its delivered `rows`, and its `stored_id` if any.
    moves: pl.DataFrame
    #: Rows of an aliases table that would join the names that nearly match.
    likely_aliases: pl.DataFrame
    #: By `CLAIM`, its `_alias`, or else the `_distance` from its printing.
    claims: pl.DataFrame
    #: The tables whose names failed for want of a set.
    setless_tables: list[str]

    def settle(self, rows: pl.DataFrame, table: str, report: Report) -> pl.DataFrame:
        """Keep one row for each atom and day, where several card names of one printing give one.

        The best-matching name wins, and none does in a tie. Populations joined by an alias are
        added. The report counts the rows left out, and the `CLAIM` column is dropped.
        """
        if CLAIM not in rows or not rows[CLAIM].count():
            return rows.drop(CLAIM, strict=False)
        key, distance = ["as_of_date", *ATOM], pl.col("_distance")
        both = rows.join(self.claims, CLAIM, "left", maintain_order="left")
        has_main = pl.col(CLAIM).is_null().any()
        wins = (distance == distance.min()) & ((distance == distance.min()).sum() == 1) & ~has_main
        winners = both.filter(distance.is_null() | wins.over(key)).sort(
            "_alias", maintain_order=True
        )
        what = f"{table}: left out, as another name fits that printing as well or better"
        report.tally(what, both.height - winners.height)
        if table == "population":
            count = pl.col("population")
            winners = winners.with_columns(pl.when(count.count() > 0).then(count.sum()).over(key))
        return winners.unique(key, keep="first", maintain_order=True).drop(self.claims.columns)


def identify(
    names: WrittenNames, new_aliases: CardNames | None, catalogue: Catalogue, report: Report
) -> Identified:
    """Find the printing of each card name in a source, and report the names that are in doubt.

    If the source has no printings table, printings are made for new cards and put in the catalogue.
    """
    names = names.match_to_schema(WRITTEN_NAMES, missing_columns="insert", extra_columns="ignore")
    names, before = read_details(names), catalogue.list_nameable()
    stored = catalogue.names.filter(catalogue.knows(catalogue.names["printing_id"]))
    stored = stored.filter(pl.col("table").is_in(_TABLES))
    rules = aliases.merge(catalogue.names, new_aliases)
    written = _list_distinct_names(names.filter(pl.col("rows") > 0), stored)
    prepared = _prepare(written, rules, recall_details(before, stored), catalogue.may_derive)
    printings = deriving.derive_printings(prepared, before) if catalogue.may_derive else before
    matches = deriving.match_among(
        prepared, prepared, _assume_source_language(printings, names, catalogue, report)
    )
    known_ids = pl.concat([printings["printing_id"], catalogue.printings["printing_id"]])
    is_known = pl.col("printing_id").is_in(known_ids.implode())
    matches = matches.with_columns(pl.when(is_known).then("printing_id"))

    if catalogue.may_derive:
        what = "printings made from the names of cards, as there is no printings table"
        report.tally(what, printings.height - before.height)
        _deliver_derived_sets(_fill_details(printings, before, matches), matches, catalogue)
    likely = remarks.report_on_names(
        matches, rules, catalogue, report, has_aliases=new_aliases is not None
    )

    is_claim = pl.col("is_rival") | pl.col("alias").is_not_null()
    claim = pl.col("entry").min().over("alias", pl.when("is_rival").then("claimant"))
    matches = matches.with_columns(pl.when(is_claim).then(claim).alias(CLAIM))
    written = written.with_columns(matches["printing_id"], matches[CLAIM])
    moves = written.with_columns(pl.coalesce("printing_id", "stored_id")).drop_nulls("printing_id")
    of_derived = moves.join(catalogue.printings.filter(is_derived()), "printing_id", "semi")
    remembered = pl.concat([of_derived, rules], how="diagonal").select(*CARD_NAMES).unique()
    by_name = names.select(_KEY).join(
        written, _KEY, "left", nulls_equal=True, maintain_order="left"
    )
    claims = matches.drop_nulls(CLAIM).select(
        CLAIM, _alias="alias", _distance=pl.when(pl.col("alias").is_null()).then("reach")
    )
    unmatched = matches.filter(pl.col("rows") > 0, pl.col("printing_id").is_null())
    return Identified(
        by_name.select("printing_id", CLAIM),
        remembered.sort(remembered.columns),
        moves.select(*_KEY, "rows", "stored_id", "printing_id"),
        likely,
        claims.unique(CLAIM),
        [table for table in _TABLES if remarks.lacks_sets(unmatched.filter(table=table))],
    )


def _assume_source_language(
    printings: Printings, names: WrittenNames, catalogue: Catalogue, report: Report
) -> Printings:
    """Return the printings in the source's language, if all its rows give one other than English.

    This applies only to a printings table that states no language, and adds a note to the report.
    """
    stated = names.select(name_keys.usual_language(pl.col("language")).unique()).to_series()
    if catalogue.may_derive or printings["language"].count() or len(stated) != 1:
        return printings
    if stated[0] is None or stated[0].lower() == "english":
        return printings
    report.note(f"All rows are {stated[0]}, so the printings are taken to be too.")
    return printings.with_columns(language=pl.lit(stated[0]))


def _list_distinct_names(delivered: WrittenNames, stored: CardNames) -> pl.DataFrame:
    """Return each distinct delivered or stored name, with its `entry`, `rows` and `stored_id`.

    Its `origin` stands for its table and the program that wrote it.
    """
    stored = stored.group_by(_STORED, maintain_order=True).agg(stored_id=pl.max("printing_id"))
    once = (
        delivered.group_by(_KEY, maintain_order=True)
        .agg(pl.first("place"), pl.sum("rows"), pl.min("release_date", "game", "image_url"))
        .join(stored, _STORED, "left", nulls_equal=True, maintain_order="left")
    )
    earlier = stored.join(once, _STORED, "anti", nulls_equal=True, maintain_order="left")
    names = pl.concat([once, read_details(earlier)], how="diagonal").with_row_index("entry")
    rank = pl.col("table").replace_strict(_TABLES, range(len(_TABLES)), return_dtype=pl.Int8)
    return names.with_columns(pl.col("rows").fill_null(0), origin=pl.concat_str(rank, "layout"))


def _prepare(
    written: pl.DataFrame, rules: CardNames, printings: Printings, may_derive: bool
) -> pl.DataFrame:
    """Tidy the names, apply the aliases, find their sets, and work out which are one card.

    Each gets the `own_id` that a printing made from it would have.
    """
    names = titles.split_file_titles(written, printings).with_columns(written_set="set_name")
    names = same_card.add_id_keys(aliases.apply(same_card.fill_plain_finishes(names), rules))
    number = pl.col("card_number")
    # Where titles give numbers, one that gives none is of a card that has none.
    gives_numbers = (names["card_number"].is_null() & number.is_not_null()).alias("gives")
    names = titles.tidy(names).with_columns(gives_numbers)
    names = names.with_columns(
        number.fill_null(pl.when(pl.col("gives").any().over("origin", "set_name")).then(pl.lit("")))
    )
    names = same_card.tell_apart(candidate_sets.place_in_sets(names, printings, may_add=may_derive))
    is_unnamed = pl.col("name_key") + pl.col("name_signs") == ""
    return same_card.add_own_ids(names, printings).with_columns(
        is_partial=is_unnamed | number.is_null()
    )


def _fill_details(printings: Printings, before: Printings, matches: pl.DataFrame) -> Printings:
    """Give printings made from names the details of those names, such as the rarity.

    Where the names give none, the stored details stay.
    """
    has_moved = pl.col("printing_id").ne_missing(pl.col("stored_id"))
    # A printing that has lost a name may now be another card.
    stored = before.join(
        matches.filter(has_moved), left_on="printing_id", right_on="stored_id", how="anti"
    )
    # One that was stored with no details stays so until its names change, so that the same file
    # again changes nothing.
    is_bare = pl.all_horizontal(pl.col(*DETAILS).is_null())
    unchanged = stored.filter(is_bare).join(matches.filter(has_moved), "printing_id", "anti")
    named = matches.join(unchanged, "printing_id", "anti").group_by("printing_id")
    given = named.agg(pl.col(*DETAILS).replace("", None).min())
    return (
        printings.with_columns(pl.when(~is_derived()).then(pl.col(*DETAILS)))
        .update(stored.filter(is_derived()).select("printing_id", *DETAILS), "printing_id")
        .update(given.join(printings.filter(is_derived()), "printing_id", "semi"), "printing_id")
    )


def _deliver_derived_sets(
    printings: Printings, matches: pl.DataFrame, catalogue: Catalogue
) -> None:
    """Add to the catalogue all printings of each set in which the source uses a derived one.

    A derived printing is one that was made from a name.
    """
    has_moved = pl.col("printing_id").ne_missing(pl.col("stored_id"))
    touched = matches.filter(pl.col("rows").gt(0) | has_moved)
    if (used := printings.filter(is_derived()).join(touched, "printing_id", "semi")).height:
        catalogue.deliver(printings.join(used, "set_id", "semi"))
