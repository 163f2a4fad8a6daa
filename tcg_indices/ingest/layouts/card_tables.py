"""One table of sales, fair values or populations, from its batches to its checked rows by set."""

from pathlib import Path

import numpy as np
import numpy.typing as npt
import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.cells.batches import SheetGroup, place
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.identify import CLAIM, Identified
from tcg_indices.ingest.layouts import ignored, keys, known, listings, rows
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Table
from tcg_indices.ingest.spool import Spool

_SALE = ["sold_on", "printing_id", "grade", "price"]
NAME, VOID = "_name", rows.VOID
_KINDS = {
    "population": (rows.population, schemas.POPULATION),
    "fair_value": (rows.fair_value, schemas.FAIR_VALUE),
    "sales": (rows.sales, schemas.SALES),
}


class CardTable:
    def __init__(
        self,
        name: str,
        sheets: list[Sheet],
        catalogue: Catalogue,
        report: Report,
        scratch: Path | None,
    ) -> None:
        self.name, self.sheets, self.catalogue, self.report = name, sheets, catalogue, report
        self.typed, self.schema = _KINDS[name]
        self._named: Identified | None = None
        #: Rows that are no sales, as `Source.void_sales` has them.
        self.void: list[pl.DataFrame] = []
        self._by_set = Spool(scratch)
        #: By batch, rows that wait until the names of all tables are known.
        self._waiting = Spool(scratch, "_batch")
        self._hashes: list[npt.NDArray[np.uint64]] = []
        self._groups: list[SheetGroup] = []
        self._probed: list[SheetGroup] = []

    def add(self, cells: Cells, written: list[pl.DataFrame]) -> None:
        if ignored.has_unread_grades(cells):
            return
        found = self.typed(cells, self.catalogue)
        if found.is_empty():
            return
        if "printing_id" in found.columns:
            self._file(found, cells.group)
        else:
            batch = pl.lit(len(self._groups), pl.Int64)
            self._waiting.add(
                self._number_names(found, cells.group, written).with_columns(_batch=batch)
            )
            self._groups.append(cells.group)

    def _number_names(
        self, found: pl.DataFrame, group: SheetGroup, written: list[pl.DataFrame]
    ) -> pl.DataFrame:
        columns = [column for column in schemas.WRITTEN if column in found.columns]
        released = [pl.min("release_date")] if "release_date" in found.columns else []
        # A row with a column for each grade has become several, which may differ in their finish.
        at = pl.col(SHEET, ROW, *(["finish"] if "finish" in columns else []))
        is_next = pl.any_horizontal(at.ne_missing(at.shift()))
        if VOID in found.columns:
            is_next &= ~pl.col(VOID)
        names = (
            found.with_columns(rows=is_next)
            .group_by(columns, maintain_order=True)
            .agg(pl.col(SHEET, ROW).first(), *released, pl.sum("rows"))
            .with_row_index(NAME, sum(map(len, written)))
        )
        places = [place(self.sheets, row) for row in names.select(SHEET, ROW).to_dicts()]
        layout = pl.lit(group.layout.name if group.layout else "")
        written.append(
            names.with_columns(table=pl.lit(self.name), layout=layout, place=pl.Series(places))
        )
        named = found.join(names[NAME, *columns], columns, nulls_equal=True, maintain_order="left")
        return named.drop(*columns, "release_date", strict=False)

    def finish(self, named: Identified | None) -> Table:
        self._named = named
        for batch, group in enumerate(self._groups):
            assert named
            printings = named.matches.with_row_index(NAME).drop_nulls("printing_id")
            unused = [c for c in [CLAIM] if not printings[c].count()]
            found = (
                self._waiting.rows_of([batch])
                .drop("_batch")
                .join(printings.drop(unused), NAME, maintain_order="left")
            )
            self._file(found.drop(NAME), group)
        if self._may_repeat():
            checked = Spool(self._by_set.folder)
            for shard in self._by_set.shards():
                is_sales = self.name == "sales"
                checked.add(self._distinct_sales(shard) if is_sales else self._one_a_day(shard))
            self._by_set = checked
        spool, columns = self._by_set, [*self.schema, "set_id"]
        if not spool.counts:
            return Table.of(self.schema.to_frame())
        if self.name == "sales":
            ids = [
                s.select(SHEET, ROW, "sale_id", "printing_id").drop_nulls() for s in spool.shards()
            ]
            self._one_per_key(pl.concat(ids), ["sale_id"])
        return Table(
            spool.counts.total(),
            sorted(spool.counts),
            lambda ids: spool.rows_of(ids).select(columns),
        )

    def _may_repeat(self) -> bool:
        if self.name == "sales" or not self._hashes:
            return True
        hashes = np.concatenate(self._hashes)
        self._hashes.clear()
        hashes.sort()
        return bool((hashes[1:] == hashes[:-1]).any())

    def void_sales(self) -> pl.DataFrame | None:
        """Without those that a real sale is just like."""
        if not self.void:
            return None
        void = pl.concat(self.void).drop_nulls(["printing_id", "price"])
        key = [column for column in _SALE if column != "grade"]
        for shard in self._by_set.shards():
            void = void.join(shard, key, "anti")
        return void

    def _file(self, found: pl.DataFrame, group: SheetGroup) -> None:
        if rows.NO_FIGURE in found.columns:
            found = found.filter(~pl.col(rows.NO_FIGURE).fill_null(False)).drop(rows.NO_FIGURE)
        if VOID in found.columns:
            self.void.append(found.filter(VOID).select(_SALE))
            found = found.filter(~pl.col(VOID).fill_null(False)).drop(VOID)
        if self.name != "population" and not any(group is done for done in self._probed):
            self._probed.append(group)
            day, price = ("sold_on", "price") if self.name == "sales" else ("as_of_date", self.name)
            prices = found.select(SHEET, ROW, *ATOM, day=day, price=price)
            ignored.warn_of_splits(group, prices, self.catalogue.describe)
        if self.name != "sales":
            self._hashes.append(found.select("as_of_date", *ATOM).hash_rows().to_numpy())
        sets = self.catalogue.printings.select("printing_id", "set_id")
        self._by_set.add(found.join(sets, "printing_id", maintain_order="left"))

    def _one_per_key(self, found: pl.DataFrame, key: list[str]) -> pl.DataFrame:
        return keys.one_per_key(found, key, self.sheets, self.report, self.catalogue.describe)

    def _one_a_day(self, found: pl.DataFrame) -> pl.DataFrame:
        key = ["as_of_date", *ATOM]
        if not keys.repeats(found, key):
            return found
        # The user's own table goes before a program's export, and one program before the next.
        layouts = [known.layout_for(self.name, sheet.header) for sheet in self.sheets]
        if owned := [at for at, it in enumerate(layouts) if it and "collection" in it.tables]:
            found = self._one_for_all_copies(found, owned, key)
        ranks = [
            [each.name for each in known.LAYOUTS].index(it.name) if it else -1 for it in layouts
        ]
        if len(set(ranks)) > 1:
            rank = pl.col(SHEET).replace_strict(dict(enumerate(ranks)))
            first = found.filter(rank == rank.min().over(key))
            what = f"{self.name}: left out, as another program's file has that atom and day"
            self.report.tally(what, found.height - first.height)
            found = first
        if CLAIM not in found.columns or not self._named:
            return self._one_per_key(found, key)
        return self._named.settle(self._one_per_key(found, [*key, CLAIM]), self.name, self.report)

    def _one_for_all_copies(
        self, found: pl.DataFrame, sheets: list[int], key: list[str]
    ) -> pl.DataFrame:
        """A collection has a row for each copy, and its program may have valued them apart."""
        value = pl.col("fair_value")
        middle = pl.when(pl.col(SHEET).is_in(sheets)).then(value.median().over(SHEET, *key))
        what = "fair_value: copies of one atom with different values, read as their median"
        self.report.tally(what, found.select((middle != value).sum()).item())
        return found.with_columns(fair_value=pl.coalesce(middle, value))

    def _distinct_sales(self, sales: pl.DataFrame) -> pl.DataFrame:
        recorded, sales = sales, listings.without_repeats(sales, self.report)
        if sales.height < recorded.height:
            self.void.append(recorded.join(sales, [SHEET, ROW], "anti").select(_SALE))
        has_id = pl.col("sale_id").is_not_null()
        plain = sales.filter(~has_id)
        if len(self.sheets) > 1:
            files = plain.group_by(schemas.SALES.names()).agg(pl.col(SHEET).n_unique())[SHEET]
            what = "sales: alike in several files, and counted in each for want of a sale_id"
            self.report.tally(what, (files > 1).sum())
        once = self._one_per_key(sales.filter(has_id), ["sale_id"])
        return pl.concat([plain, once]).sort(SHEET, ROW) if once.height else plain
