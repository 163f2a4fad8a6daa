"""Gathers the names in a source, and finds their printings together with all that a home has met.

Whether two spellings are one card can depend on a third that comes later. So a home keeps every
name, each delivery reads them all again, and a name whose printing changes takes its rows along.
"""

from dataclasses import dataclass, field

import polars as pl

from tcg_indices.domain.schemas import CARD_NAMES, WRITTEN, CardNames
from tcg_indices.ingest.cells.batches import SheetGroup
from tcg_indices.ingest.identity import derived, keys, matching, remarks, resolving
from tcg_indices.ingest.identity.ids import digests, is_derived
from tcg_indices.ingest.identity.printings import Catalogue
from tcg_indices.ingest.layouts.columns import CARD_TABLES
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import Report

NAME, ALIAS, FORMER = "_name", "_alias", "_former"
#: True of a row that is no sale, but may be stored as one. It gives no card a printing.
VOID = "_void"
#: In place of a table, for the rows that are no names.
ALIASES, UNRECORDED = "aliases", "unrecorded"
_KEY = ["table", "layout", *WRITTEN]


@dataclass(frozen=True)
class Named:
    #: By `NAME`: its `printing_id`, a `FORMER` one that may hold its rows, and its `ALIAS`.
    printings: pl.DataFrame
    names: CardNames
    #: By `table`: all stored rows of `printing_id` now belong to `moved_to`.
    moves: pl.DataFrame
    #: Rows of an aliases table that would join the names that nearly match.
    likely: pl.DataFrame


@dataclass
class Naming:
    catalogue: Catalogue
    stored: CardNames
    report: Report
    _found: list[pl.DataFrame] = field(default_factory=list)

    def add(self, rows: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
        """The rows, with a `NAME` in place of their cards' columns."""
        columns = [column for column in WRITTEN if column in rows.columns]
        released = [pl.min("release_date")] if "release_date" in rows.columns else []
        # A row with a column for each grade has become several, which may differ in their finish.
        place = pl.col(SHEET, ROW, *(["finish"] if "finish" in columns else []))
        is_next = pl.any_horizontal(place.ne_missing(place.shift()))
        if VOID in rows.columns:
            is_next &= ~pl.col(VOID)
        distinct = (
            rows.with_columns(rows=is_next)
            .group_by(columns, maintain_order=True)
            .agg(pl.col(SHEET, ROW).first(), *released, pl.sum("rows"))
        )
        distinct = distinct.with_row_index(NAME, sum(map(len, self._found))).with_columns(
            table=pl.lit(group.table), layout=pl.lit(group.layout.name if group.layout else "")
        )
        self._found.append(distinct)
        numbers = distinct.select(NAME, *columns)
        named = rows.join(numbers, columns, nulls_equal=True, maintain_order="left")
        return named.drop(*columns, "release_date", strict=False)

    def finish(self, aliases: pl.DataFrame | None, sheets: dict[str, list[Sheet]]) -> Named | None:
        if not self._found and aliases is None:
            return None
        catalogue, before = self.catalogue, self.catalogue.printings
        stored = self.stored.filter(catalogue.knows(self.stored["printing_id"]))
        rules = self._rules(aliases)
        unrecorded = pl.concat(
            [
                stored.filter(table=UNRECORDED)["printing_id"],
                before.filter(is_derived()).join(stored, "printing_id", "anti")["printing_id"],
            ]
        )
        schema = {NAME: pl.UInt32, SHEET: pl.UInt32, ROW: pl.UInt32, "rows": pl.UInt32}
        empty = pl.DataFrame(schema={**schema, **CARD_NAMES, "release_date": pl.Date})
        delivered = pl.concat([empty, *self._found], how="diagonal")
        met = [
            delivered.filter(pl.col("rows") > 0),
            stored.filter(pl.col("table").is_in(CARD_TABLES)),
        ]
        written = entries(pl.concat(met, how="diagonal"))
        solver = resolving.Resolving(before, catalogue.may_derive, unrecorded)
        found = solver.resolved(resolving.prepared(written, rules, before))
        found = found.with_columns(
            pl.when(pl.col("printing_id").is_in(solver.printings["printing_id"].implode())).then(
                "printing_id"
            )
        )
        self._deliver(solver.printings, found)
        likely = remarks.remark(found, rules, catalogue, sheets, self.report)

        now = found.select(pl.coalesce("printing_id", "stored_id")).to_series()
        written = written.with_columns(
            printing_id=now,
            former=_former(written, found, before, unrecorded),
            alias=found["alias"],
        )
        kept = written.join(catalogue.printings.filter(is_derived()), "printing_id", "semi")
        marks = pl.DataFrame({"printing_id": unrecorded}).with_columns(table=pl.lit(UNRECORDED))
        names = pl.concat([kept, rules, marks], how="diagonal").select(CARD_NAMES.names())
        by_name = delivered.select(NAME, *_KEY).join(
            written.with_columns(found["printing_id"]), _KEY, nulls_equal=True
        )
        return Named(
            by_name.select(
                NAME, "printing_id", pl.col("former").alias(FORMER), pl.col("alias").alias(ALIAS)
            ),
            names.sort(names.columns),
            _moves(written),
            likely,
        )

    def _rules(self, delivered: pl.DataFrame | None) -> CardNames:
        """The stored aliases and the new ones. One with nothing to be the same as is withdrawn."""
        stored = self.stored.filter(table=ALIASES)
        rules = pl.concat([stored, stored.clear() if delivered is None else delivered])
        targets = pl.col("^same_as_.*$", "printing_id")
        latest = rules.unique(list(WRITTEN), keep="last", maintain_order=True)
        return latest.filter(pl.any_horizontal(targets.is_not_null()))

    def _deliver(self, printings: pl.DataFrame, found: pl.DataFrame) -> None:
        """Derived printings come again with every delivery, as a printings table would."""
        catalogue = self.catalogue
        self.report.tally(
            "printings made from the names of cards, as there is no printings table",
            printings.height - catalogue.printings.height,
        )
        touched = found.filter(
            pl.col("rows").gt(0) | pl.col("printing_id").ne_missing(pl.col("stored_id"))
        )
        used = printings.filter(is_derived()).join(touched, "printing_id", "semi")
        if used.height and catalogue.may_derive:
            catalogue.deliver(printings.join(used, "set_id", "semi"))


def entries(names: pl.DataFrame) -> pl.DataFrame:
    """Each name once, with its `origin`: the table, and the program that wrote it if known."""
    # A grader's report lists every printing, and sales only some, so it comes first.
    rank = pl.col("table").replace_strict({t: n for n, t in enumerate(CARD_TABLES)}, default=9)
    once = names.group_by(_KEY, maintain_order=True).agg(
        pl.col(SHEET, ROW).first(),
        pl.sum("rows"),
        pl.min("release_date"),
        stored_id=pl.max("printing_id"),
    )
    return once.with_row_index("entry").with_columns(origin=pl.concat_str(rank, "layout"))


def _former(
    written: pl.DataFrame, found: pl.DataFrame, before: pl.DataFrame, unrecorded: pl.Series
) -> pl.Series:
    """Where a name's rows went before: as recorded, else as the first release read the name."""
    candidates = before.filter(~is_derived() | pl.col("printing_id").is_in(unrecorded.implode()))
    unknown = written.filter(pl.col("stored_id").is_null())
    former = written.select("entry", former="stored_id")
    if candidates.height and unknown.height:
        set_key = keys.set_key(pl.col("set_name"))
        sets = before.select(set_key, known="set_id").unique("set_name")
        old = unknown.join(
            sets, left_on=set_key, right_on="set_name", how="left", maintain_order="left"
        )
        old = keys.with_keys(old.with_columns(set_id=pl.coalesce("set_id", "known")))
        key = pl.concat_str("set_id", derived.written_keys(old), separator="|")
        old = old.with_columns(
            own=digests(old.select(key).to_series()), sets=pl.concat_list("set_id")
        )
        own = old.join(candidates, left_on="own", right_on="printing_id", how="semi")
        fits = matching.fitting(old.join(own, "entry", "anti"), candidates)
        best = (
            fits.filter(pl.col("distance") < matching.LOOSE)
            .sort("distance")
            .unique("entry", keep="first")
        )
        former = former.update(own.select("entry", former="own"), "entry")
        former = former.update(best.select("entry", former="printing_id"), "entry")
    return former.select(
        pl.when(pl.col("former") != found["printing_id"]).then("former")
    ).to_series()


def _moves(written: pl.DataFrame) -> pl.DataFrame:
    """All of a printing's rows can move where all its names in that table go the same way."""
    ways = (
        written.drop_nulls("stored_id")
        .select("table", moved_to="printing_id", printing_id="stored_id")
        .unique()
    )
    return ways.filter(
        pl.len().over("table", "printing_id") == 1, pl.col("printing_id") != pl.col("moved_to")
    )
