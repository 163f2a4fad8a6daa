"""From sheets to checked tables, whether they came from files, a database or memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.cells.batches import FILE_NAME, sheet_groups
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.cells.currencies import Currencies
from tcg_indices.ingest.identity import token_ids
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.identify import identify
from tcg_indices.ingest.layouts import ignored, keys, preparing, quotes, rows
from tcg_indices.ingest.layouts.card_tables import CardTable
from tcg_indices.ingest.layouts.columns import CARD_TABLES
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Source, Table

OPTIONAL = {
    "printings": frozenset(["variant", *rows.FLAGS, "set_slug", "release_date", *schemas.DETAILS]),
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
    layouts: dict[str, str] = field(default_factory=dict)
    unread: dict[str, list[str]] = field(default_factory=dict)
    token_ids: list[pl.DataFrame] = field(default_factory=list)

    def source(
        self, known: pl.DataFrame | None, scratch: Path | None, names: pl.DataFrame | None = None
    ) -> Source:
        catalogue = Catalogue(known, names)
        if "printings" in self.sheets:
            catalogue.list_printings(self._printings(catalogue))
        catalogue.complete = not self.report.counts
        written: list[pl.DataFrame] = []
        cards = {
            name: CardTable(name, self.sheets[name], catalogue, self.report, scratch)
            for name in CARD_TABLES
            if name in self.sheets
        }
        for name, table in cards.items():
            for cells in self._batches(name):
                self.card_currencies.watch(cells)
                table.add(cells, written)
        aliases = [rows.aliases(cells, catalogue) for cells in self._batches("aliases")]
        named = None
        if written or aliases:
            every = pl.concat([schemas.WRITTEN_NAMES.to_frame(), *written], how="diagonal")
            named = identify(every, pl.concat(aliases) if aliases else None, catalogue, self.report)
            for lacking in named.setless_tables:
                if len(self.sheets[lacking]) > 1:
                    when, set_name = "If each file or sheet is named after its set", FILE_NAME
                else:
                    when, set_name = "If all cards are of one set", "the set's name"
                self.report.suggest(when, "source.defaults", set_name=set_name)
        tables = {name: table.finish(named) for name, table in cards.items()}
        self.card_currencies.check(self.report)
        tokens = self.tokens()
        if "quotes" in self.sheets:
            daily = quotes.daily(self.quotes(tokens))
            tables["quotes"] = Table.of(daily)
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
            absent={
                table: OPTIONAL[table] - found
                for table, found in self.present.items()
                if table in OPTIONAL
            },
            layouts=self.layouts,
            ignored={label: unread for label, unread in self.unread.items() if unread},
            names=named.names if named else None,
            moves=named.moves if named else None,
            void_sales=cards["sales"].void_sales() if "sales" in cards else None,
            token_ids=pl.concat(self.token_ids) if self.token_ids else None,
            likely_aliases=named.likely_aliases if named else None,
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
            found = quotes.quote_rows(cells, tokens, currencies)
            self.token_ids.append(token_ids.ids_of(cells, found))
            return found

        found = self._whole("quotes", typed, schemas.QUOTES, quotes.KEY)
        currencies.check(self.report)
        return found

    def _batches(self, table: str) -> Iterator[Cells]:
        for group in sheet_groups(table, self.sheets.get(table, []), self.options, self.report):
            self.present.setdefault(table, set()).update(group.columns, group.defaults)
            yield from preparing.batches(group)
            unread = list(ignored.headings(group).values())
            for label in (group.sheets[member].label for member in group.members):
                # A sheet that gives two tables has no column ignored that either reads.
                self.unread[label] = [c for c in self.unread.get(label, unread) if c in unread]
                if group.layout:
                    self.layouts[label] = group.layout.name

    def _whole(
        self, table: str, typed: Callable[[Cells], pl.DataFrame], schema: pl.Schema, key: list[str]
    ) -> pl.DataFrame:
        empty = pl.DataFrame(schema={SHEET: pl.UInt32, ROW: pl.UInt32, **schema})
        found = pl.concat([empty, *map(typed, self._batches(table))])
        return keys.one_per_key(found, key, self.sheets.get(table, []), self.report)

    def _printings(self, catalogue: Catalogue) -> pl.DataFrame:
        typed = partial(rows.printings, catalogue=catalogue)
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
        return found
