"""One table of sales, fair values or populations, from its batches to its checked rows by set."""

from pathlib import Path

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.cells.batches import SheetGroup
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.identity.naming import ALIAS, FORMER, NAME, VOID, Named, Naming
from tcg_indices.ingest.identity.printings import Catalogue
from tcg_indices.ingest.layouts import ignored, keys, known, listings, rows
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Table
from tcg_indices.ingest.spool import Spool

_SALE = ["sold_on", "printing_id", "grade", "price"]
_LABEL = "-(PRISTINE|BLACK|PERFECT|GOLD)$"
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
        #: Rows that may be stored under another atom, as `Source.misread` has them.
        self.misread: list[pl.DataFrame] = []
        #: Rows that are no sales, as `Source.void_sales` has them.
        self.void: list[pl.DataFrame] = []
        self._by_set = Spool(scratch)
        #: By batch, rows that wait until the names of all tables are known.
        self._waiting = Spool(scratch)
        self._groups: list[SheetGroup] = []
        self._probed: list[SheetGroup] = []

    def add(self, cells: Cells, naming: Naming) -> None:
        if ignored.has_unread_grades(cells):
            return
        found = self.typed(cells, self.catalogue)
        if found.is_empty():
            return
        if "printing_id" in found.columns:
            self._file(found, cells.group)
        else:
            self._waiting.add(len(self._groups), naming.add(found, cells.group))
            self._groups.append(cells.group)

    def finish(self, named: Named | None) -> Table:
        for batch, group in enumerate(self._groups):
            assert named
            printings = named.printings.drop_nulls("printing_id")
            unused = [c for c in (ALIAS, FORMER) if not printings[c].count()]
            found = self._waiting.pop(batch).join(
                printings.drop(unused), NAME, maintain_order="left"
            )
            self._file(found.drop(NAME), group)
        spool, count, columns = self._by_set, 0, self.schema.names()
        for set_id in spool.sets:
            found = spool.rows(set_id)
            kept = self._distinct_sales(found) if self.name == "sales" else self._one_a_day(found)
            if kept.height < found.height:
                spool.replace(set_id, kept)
            count += kept.height
            del found, kept  # or two sets would be in memory at once
        if self.name == "sales" and len(spool.sets) > 1:
            ids = [spool.rows(s).select(SHEET, ROW, "sale_id", "printing_id") for s in spool.sets]
            self._one_per_key(pl.concat(ids).drop_nulls(), ["sale_id"])
        return Table(count, lambda: ((s, spool.rows(s).select(columns)) for s in spool.sets))

    def void_sales(self) -> pl.DataFrame | None:
        """Without those that a real sale is just like."""
        if not self.void:
            return None
        void = pl.concat(self.void).drop_nulls(["printing_id", "price"])
        key = [column for column in _SALE if column != "grade"]
        for set_id in self._by_set.sets:
            void = void.join(self._by_set.rows(set_id), key, "anti")
        return void

    def _file(self, found: pl.DataFrame, group: SheetGroup) -> None:
        if rows.NO_FIGURE in found.columns:
            found = found.filter(~pl.col(rows.NO_FIGURE)).drop(rows.NO_FIGURE)
        if VOID in found.columns:
            self.void.append(found.filter(VOID).select(_SALE))
            found = found.filter(~pl.col(VOID)).drop(VOID)
        if self.name != "population" and not any(group is done for done in self._probed):
            self._probed.append(group)
            day, price = ("sold_on", "price") if self.name == "sales" else ("as_of_date", self.name)
            prices = found.select(SHEET, ROW, *ATOM, day=day, price=price)
            ignored.warn_of_splits(group, prices, self.catalogue.described)
        self._note_misread(found)
        for set_id, part in self.catalogue.by_set(found.drop(FORMER, strict=False)):
            self._by_set.add(set_id, part)

    def _note_misread(self, found: pl.DataFrame) -> None:
        # The first release took a Pristine 10 for a plain one.
        if FORMER in found.columns or found["grader"].unique().str.contains(_LABEL).any():
            former = pl.col(FORMER) if FORMER in found.columns else pl.lit(None, pl.Int64)
            grader = pl.col("grader").str.replace(_LABEL, "")
            changed = found.filter(former.is_not_null() | (grader != pl.col("grader")))
            self.misread.append(
                changed.select(
                    *self.schema,
                    former_printing_id=former.fill_null(pl.col("printing_id")),
                    former_grader=grader,
                )
            )

    def _one_per_key(self, found: pl.DataFrame, key: list[str]) -> pl.DataFrame:
        return keys.one_per_key(found, key, self.sheets, self.report, self.catalogue.described)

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
        if ALIAS not in found.columns:
            return self._one_per_key(found, key)
        # Names that an alias joins have the copies of both, and the value of the one that it names.
        found = self._one_per_key(found, [*key, ALIAS]).sort(ALIAS, maintain_order=True)
        if self.name == "population":
            count = pl.col("population")
            found = found.with_columns(pl.when(count.count() > 0).then(count.sum()).over(key))
        return found.unique(key, keep="first", maintain_order=True)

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
