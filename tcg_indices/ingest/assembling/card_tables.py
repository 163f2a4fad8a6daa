"""Builds one table of sales, fair values or populations from its batches of typed rows."""

from pathlib import Path

import numpy as np
import numpy.typing as npt
import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.schemas import ATOM, WRITTEN
from tcg_indices.ingest.applying.typed_rows import CERTIFICATE, LISTING, NAMING, NO_FIGURE, VOID
from tcg_indices.ingest.assembling import unique_rows
from tcg_indices.ingest.assembling.ignored_columns import warn_of_splits
from tcg_indices.ingest.assembling.spool import Spool
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.identify import CLAIM, Identified
from tcg_indices.ingest.opening.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.plan import ReadPlan
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Table

_SCHEMAS = {
    "population": schemas.POPULATION,
    "fair_value": schemas.FAIR_VALUE,
    "sales": schemas.SALES,
}
_NAME, _BATCH = "_name", "_batch"
_KEY = ["as_of_date", *ATOM]
#: Rows have this column only where their prices are to be converted.
_CURRENCY = "^currency$"
_SALE = ["sold_on", "printing_id", "grade", "price", _CURRENCY]
#: A slab that sells again within so many days at the same price did not sell the first time.
_RELISTED_WITHIN = 7


class CardTable:
    """Gathers one card table's rows, gives them their printings, and removes duplicates."""

    def __init__(
        self,
        name: str,
        sheets: list[Sheet],
        catalogue: Catalogue,
        report: Report,
        names: list[pl.DataFrame],
        scratch: Path | None,
    ) -> None:
        """Start an empty table, which will append its card names to `names`, a shared list."""
        self.name, self.sheets, self.catalogue, self.report = name, sheets, catalogue, report
        self._names = names
        self._rows = Spool(scratch)
        #: Rows that wait until the names of all tables are known, and the plan of each batch.
        self._waiting = Spool(scratch, _BATCH)
        self._batches: list[ReadPlan] = []
        self._plans: list[ReadPlan] = []
        self._void: list[pl.DataFrame] = []
        #: The hashes of the rows' keys. If no two are equal, there are no duplicates to find.
        self._hashes: list[npt.NDArray[np.uint64]] = []
        self._has_listing_ids = False

    def add(self, plan: ReadPlan, rows: pl.DataFrame) -> None:
        """Add a batch of rows. Those that name their card and have no id wait until `finish`."""
        if rows.is_empty():
            return
        if "printing_id" in rows:
            self._store_rows(plan, rows)
        else:
            batch = pl.lit(len(self._batches), pl.Int64).alias(_BATCH)
            self._waiting.add(self._register_names(plan, rows).with_columns(batch))
            self._batches.append(plan)

    def finish(self, identified: Identified | None) -> Table:
        """Give waiting rows their printings, resolve duplicates and return the whole table.

        Rows that match no printing are dropped, and conflicting rows are reported as problems.
        """
        for batch, plan in enumerate(self._batches):
            assert identified
            rows = self._waiting.rows_of([batch])
            matches = identified.matches[rows[_NAME]]
            matches = matches if matches[CLAIM].count() else matches.drop(CLAIM)
            rows = rows.drop(_NAME, _BATCH).hstack(matches).drop_nulls("printing_id")
            self._store_rows(
                plan, rows.with_columns(set_id=self.catalogue.set_ids(rows["printing_id"]))
            )
        self._waiting = Spool(None)
        if not self._rows.counts:
            return Table.of(_SCHEMAS[self.name].to_frame())
        repeats = self._repeats_a_key()
        if repeats or self._has_listing_ids:
            checked = Spool(self._rows.folder)
            for shard in self._rows.shards():
                if self.name == "sales":
                    checked.add(self._keep_distinct_sales(shard))
                else:
                    checked.add(self._keep_one_a_day(shard, identified))
            self._rows = checked
        if self.name == "sales":
            self._compare_sales(repeats)
        spool, columns = self._rows, [*_SCHEMAS[self.name], "set_id"]
        count, sets = spool.counts.total(), sorted(spool.counts)
        return Table(count, sets, lambda ids: spool.rows_of(ids).select(*columns, _CURRENCY))

    def list_void(self) -> pl.DataFrame | None:
        """Return the rows rejected as sales, such as unsold lots, so stored ones can be withdrawn.

        A row with a valid sale's day, printing and price is left out. None if none was rejected.
        """
        if not self._void:
            return None
        void = pl.concat(self._void).drop_nulls(["printing_id", "price"])
        for shard in self._rows.shards():
            void = void.join(shard, ["sold_on", "printing_id", "price"], "anti")
        return void

    def _register_names(self, plan: ReadPlan, rows: pl.DataFrame) -> pl.DataFrame:
        """Append the rows' distinct card names to the shared list of names to identify.

        Return the rows with each name's index in that list in place of its columns.
        """
        rows = self.catalogue.number_ids(rows)
        columns = [column for column in WRITTEN if column in rows]
        details = [c for c in schemas.WRITTEN_NAMES if c in rows and c not in WRITTEN]
        # A row with a column for each grade has become several, which may differ in their finish.
        place = pl.col(SHEET, ROW, *(["finish"] if "finish" in columns else []))
        is_next = pl.any_horizontal(place.ne_missing(place.shift()))
        names = (
            rows.with_columns(rows=is_next & ~pl.col(VOID) if VOID in rows else is_next)
            .group_by(columns, maintain_order=True)
            .agg(pl.col(SHEET, ROW).first(), *map(pl.min, details), pl.sum("rows"))
            .with_row_index(_NAME, sum(map(len, self._names)))
        )
        label = pl.col(SHEET).replace_strict({n: sheet.label for n, sheet in plan.sheets.items()})
        self._names.append(
            names.select(
                *columns,
                *details,
                "rows",
                table=pl.lit(self.name),
                layout=pl.lit(plan.layout.program if plan.layout.rank else ""),
                place=pl.format("{}, row {}", label, ROW) if plan.first.numbered else label,
            )
        )
        numbers = names.select(_NAME, *columns)
        named = rows.join(numbers, columns, nulls_equal=True, maintain_order="left")
        return named.drop(NAMING, strict=False)

    def _store_rows(self, plan: ReadPlan, rows: pl.DataFrame) -> None:
        """Store a batch of identified rows, less those with no price and the rejected sales.

        Record the latter and the keys' hashes. On a plan's first batch, warn of ignored columns.
        """
        if NO_FIGURE in rows:
            rows = rows.filter(pl.col(NO_FIGURE).ne_missing(True)).drop(NO_FIGURE)
        if VOID in rows:
            self._void.append(rows.filter(VOID).select(_SALE))
            rows = rows.filter(pl.col(VOID).ne_missing(True)).drop(VOID)
        if not any(plan is known for known in self._plans):
            self._plans.append(plan)
            warn_of_splits(plan, rows, self.catalogue.describe, self.report)
        key = rows.select("sale_id").drop_nulls() if self.name == "sales" else rows.select(_KEY)
        self._hashes.append(key.hash_rows().to_numpy())
        self._has_listing_ids |= LISTING in rows or CERTIFICATE in rows
        self._rows.add(rows)

    def _repeats_a_key(self) -> bool:
        """Return whether any two rows' key hashes are equal, and discard the hashes."""
        hashes = np.concatenate(self._hashes)
        self._hashes.clear()
        hashes.sort()
        return bool((hashes[1:] == hashes[:-1]).any())

    def _keep_one_per_key(self, rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
        """Drop duplicate rows, and report those that share a key but disagree."""
        return unique_rows.keep_one_per_key(
            rows, key, self.sheets, self.report, self.catalogue.describe
        )

    def _keep_one_a_day(self, rows: pl.DataFrame, identified: Identified | None) -> pl.DataFrame:
        """Reduce the rows to one for each atom and day, and report those that still conflict.

        Several copies give their median, and the user's own file goes before a program's export.
        """
        if not unique_rows.may_repeat(rows, _KEY):
            return rows
        layouts = {number: plan.layout for plan in self._plans for number in plan.sheets}
        claim = [CLAIM] * (CLAIM in rows)
        if by_copy := [number for number, layout in layouts.items() if layout.row_per_copy]:
            value = pl.col(self.name)
            middle = value.median().over(SHEET, *_KEY, *claim)
            middle = pl.when(pl.col(SHEET).is_in(by_copy)).then(middle).cast(rows[self.name].dtype)
            label = f"{self.name}: copies of one atom with different values, read as their median"
            self.report.tally(label, rows.select((middle != value).sum()).item())
            rows = rows.with_columns(pl.coalesce(middle, value).alias(self.name))
        # The user's own table goes before a program's export, and one program before the next.
        if len({layout.rank for layout in layouts.values()}) > 1:
            rank = pl.col(SHEET).replace_strict({n: layout.rank for n, layout in layouts.items()})
            first = rows.filter(rank == rank.min().over(_KEY))
            label = f"{self.name}: left out, as another program's file has that atom and day"
            self.report.tally(label, rows.height - first.height)
            rows = first
        rows = self._keep_one_per_key(rows, [*_KEY, *claim])
        return identified.settle(rows, self.name, self.report) if identified else rows

    def _keep_distinct_sales(self, recorded: pl.DataFrame) -> pl.DataFrame:
        """Drop sales that repeat a listing or a sale id, and report ids whose rows differ.

        Repeated listings are counted in a note, and recorded so that stored ones are withdrawn.
        """
        sales = _drop_repeated_listings(recorded) if self._has_listing_ids else recorded
        if repeated := recorded.height - sales.height:
            self.report.tally("sales: left out for repeating a listing", repeated)
            self._void.append(recorded.join(sales, [SHEET, ROW], "anti").select(_SALE))
        has_id = pl.col("sale_id").is_not_null()
        once = self._keep_one_per_key(sales.filter(has_id), ["sale_id"])
        return pl.concat([sales.filter(~has_id), once]).sort(SHEET, ROW)

    def _compare_sales(self, repeats_an_id: bool) -> None:
        """Report each sale id that rows of different sets share, if `repeats_an_id`.

        Also count in a note the sales with no id that several files have alike.
        """
        ids = []
        for shard in self._rows.shards() if repeats_an_id or len(self.sheets) > 1 else ():
            ids.append(shard.select(SHEET, ROW, "sale_id", "printing_id").drop_nulls())
            without_id = shard.filter(pl.col("sale_id").is_null())
            files = without_id.group_by(schemas.SALES.names()).agg(pl.col(SHEET).n_unique())[SHEET]
            label = "sales: alike in several files, and counted in each for want of a sale_id"
            self.report.tally(label, (files > 1).sum())
        if repeats_an_id:
            self._keep_one_per_key(pl.concat(ids), ["sale_id"])


def _drop_repeated_listings(sales: pl.DataFrame) -> pl.DataFrame:
    """Drop the later sales of one listing URL, and of one slab at one price within a week."""
    lacking = {m: pl.lit(None, pl.String) for m in (LISTING, CERTIFICATE) if m not in sales}
    listing, slab, day = pl.col(LISTING), pl.col(CERTIFICATE), pl.col("sold_on")
    # An address that all sales of an atom share may be the card's own page.
    is_listing = listing.drop_nulls().n_unique().over(ATOM).max().over("set_id") > 1
    again = pl.struct(*ATOM, listing, slab, pl.when(slab.is_null()).then("price"))
    gap = day.diff().over(*ATOM, slab, "price").dt.total_days()
    is_repeat = (is_listing & listing.is_not_null() & ~again.is_first_distinct()) | (
        slab.is_not_null() & (gap <= _RELISTED_WITHIN) & (pl.col("price").is_not_null())
    )
    ordered = sales.with_columns(**lacking).sort(day, "price", SHEET, ROW)
    return ordered.filter(~is_repeat.fill_null(False)).drop(LISTING, CERTIFICATE)
