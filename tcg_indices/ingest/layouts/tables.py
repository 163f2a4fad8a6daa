"""From sheets to checked tables, whether they came from files, a database or memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.cells.batches import sheet_groups
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.cells.currencies import Currencies
from tcg_indices.ingest.identity.printings import Catalogue
from tcg_indices.ingest.layouts import keys, quotes, rows
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Source, Table
from tcg_indices.ingest.spool import Spool

#: Population comes first: a grader's report lists every printing, and sales only some.
CARD_TABLES = {
    "population": (rows.population, schemas.POPULATION),
    "fair_value": (rows.fair_value, schemas.FAIR_VALUE),
    "sales": (rows.sales, schemas.SALES),
}
OPTIONAL = {
    "printings": frozenset(["variant", *rows.FLAGS, "set_slug", "release_date"]),
    "tokens": frozenset(["name", "cmc_id", "tags"]),
    "population": frozenset[str](),
    "fair_value": frozenset(["confidence_score"]),
    "sales": frozenset(["sale_id", "venue", "sale_type"]),
    "quotes": frozenset(["volume", "float_factor"]),
}


@dataclass
class Reading:
    sheets: dict[str, list[Sheet]]
    options: SourceOptions
    report: Report
    card_currencies: Currencies = field(default_factory=Currencies)
    quote_currencies: Currencies = field(default_factory=Currencies)
    #: By table, the columns that any of its sheets has.
    present: dict[str, set[str]] = field(default_factory=dict)

    def source(
        self, known: pl.DataFrame | None, scratch: Path | None, *, check_ids: bool = True
    ) -> Source:
        catalogue = Catalogue(schemas.PRINTINGS.to_frame() if known is None else known)
        if "printings" in self.sheets:
            catalogue.deliver(self._printings(catalogue))
            catalogue.may_derive = False
        catalogue.complete = not self.report.counts
        catalogue.accepts_any_id = not check_ids
        tables = {
            name: self._card_table(name, catalogue, Spool(scratch))
            for name in CARD_TABLES
            if name in self.sheets
        }
        self.card_currencies.check(self.report)
        tokens = self.tokens()
        if "quotes" in self.sheets:
            daily = quotes.daily(self.quotes(tokens))
            tables["quotes"] = Table(
                daily.height, lambda: iter([(0, daily)] if daily.height else [])
            )
        self.report.raise_problems()
        files = {table: [sheet.label for sheet in found] for table, found in self.sheets.items()}
        return Source(
            catalogue.delivered,
            tokens,
            tables,
            self.report.notes,
            files=files,
            currency=self.card_currencies.only,
            quote_currency=self.quote_currencies.only,
            absent={table: OPTIONAL[table] - found for table, found in self.present.items()},
        )

    def tokens(self) -> pl.DataFrame | None:
        if "tokens" not in self.sheets:
            return None
        found = self._whole("tokens", rows.tokens, schemas.TOKENS, ["symbol"])
        return found.select(schemas.TOKENS.names()).sort("symbol")

    def quotes(self, tokens: pl.DataFrame | None) -> pl.DataFrame:
        """Every quote, before one is chosen for each day."""
        currencies = self.quote_currencies

        def typed(cells: Cells) -> pl.DataFrame:
            currencies.watch(cells)
            return quotes.quote_rows(cells, tokens, currencies)

        found = self._whole("quotes", typed, schemas.QUOTES, quotes.KEY)
        currencies.check(self.report)
        return found

    def _batches(self, table: str) -> Iterator[Cells]:
        for group in sheet_groups(table, self.sheets.get(table, []), self.options, self.report):
            self.present.setdefault(table, set()).update(group.columns, group.defaults)
            yield from rows.batches(group)

    def _whole(
        self, table: str, typed: Callable[[Cells], pl.DataFrame], schema: pl.Schema, key: list[str]
    ) -> pl.DataFrame:
        empty = pl.DataFrame(schema={SHEET: pl.UInt32, ROW: pl.UInt32, **schema})
        found = pl.concat([empty, *map(typed, self._batches(table))])
        return keys.one_per_key(found, key, self.sheets.get(table, []), self.report)

    def _printings(self, catalogue: Catalogue) -> pl.DataFrame:
        def typed(cells: Cells) -> pl.DataFrame:
            return catalogue.numbered(rows.printings(cells))

        found = self._whole("printings", typed, schemas.PRINTINGS, ["printing_id"])
        # A printing that is named by its number keeps its text id.
        known = catalogue.printings.select("printing_id", "source_printing_id")
        found = found.update(
            known.update(found.select(known.columns), "printing_id"), "printing_id"
        )
        texts = found.select(SHEET, ROW, *known.columns).drop_nulls()
        keys.report_conflicts(texts, ["source_printing_id"], self.sheets["printings"], self.report)
        for column in ("set_name", "set_slug"):
            named = keys.distinct(found.select(SHEET, ROW, "set_id", column).drop_nulls())
            keys.report_conflicts(named, ["set_id"], self.sheets["printings"], self.report)
        slug = pl.col("set_slug").max().over("set_id")
        # "unlimited" beside "Unlimited" would split a print run in two.
        variant = pl.col("variant")
        variant = variant.mode().min().over("set_id", variant.str.to_lowercase())
        return found.with_columns(slug, variant).select(schemas.PRINTINGS.names())

    def _card_table(self, name: str, catalogue: Catalogue, spool: Spool) -> Table:
        typed, schema = CARD_TABLES[name]
        for cells in self._batches(name):
            self.card_currencies.watch(cells)
            for set_id, part in catalogue.by_set(typed(cells), cells):
                spool.add(set_id, part.select(SHEET, ROW, *schema))
        count = 0
        for set_id in spool.sets:
            found = spool.rows(set_id)
            if name == "sales":
                kept = self._distinct_sales(found)
            else:
                key = ["as_of_date", *schemas.ATOM]
                kept = keys.one_per_key(found, key, self.sheets[name], self.report)
            if kept.height < found.height:
                spool.replace(set_id, kept)
            count += kept.height
            del found, kept  # or two sets would be in memory at once
        if name == "sales" and len(spool.sets) > 1:
            self._check_sale_ids(spool)
        return Table(count, lambda: ((s, spool.rows(s).drop(SHEET, ROW)) for s in spool.sets))

    def _distinct_sales(self, sales: pl.DataFrame) -> pl.DataFrame:
        has_id = pl.col("sale_id").is_not_null()
        plain = sales.filter(~has_id)
        if len(self.sheets["sales"]) > 1:
            files = plain.group_by(schemas.SALES.names()).agg(pl.col(SHEET).n_unique())[SHEET]
            what = "sales: alike in several files, and counted in each for want of a sale_id"
            self.report.tally(what, (files > 1).sum())
        once = keys.one_per_key(
            sales.filter(has_id), ["sale_id"], self.sheets["sales"], self.report
        )
        return pl.concat([plain, once]).sort(SHEET, ROW) if once.height else plain

    def _check_sale_ids(self, spool: Spool) -> None:
        """One id on sales of two sets."""
        columns = [SHEET, ROW, "sale_id", "printing_id"]
        ids = pl.concat(spool.rows(s).select(columns).drop_nulls() for s in spool.sets)
        keys.one_per_key(ids, ["sale_id"], self.sheets["sales"], self.report)
