"""Reads opened sheets into a source: plans them, parses them, identifies cards and checks keys."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.applying.cells import Cells
from tcg_indices.ingest.applying.named_currencies import Currencies
from tcg_indices.ingest.applying.typed_rows import FLAGS, NAMING, TYPED, apply_plan
from tcg_indices.ingest.assembling import daily_quotes, unique_rows
from tcg_indices.ingest.assembling.card_tables import CardTable
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.identify import Identified, identify
from tcg_indices.ingest.opening.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.plan import CARD_TABLES, ReadPlan
from tcg_indices.ingest.planning.file_names import suggest_set_name
from tcg_indices.ingest.planning.planner import plan_table
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Source, Table

OPTIONAL = {
    "printings": frozenset(["variant", *FLAGS, "set_slug", "release_date", *schemas.DETAILS]),
    "tokens": frozenset(["name", "cmc_id", "tags"]),
    "population": frozenset[str](),
    "fair_value": frozenset(["confidence_score"]),
    "sales": frozenset(["sale_id", "venue", "sale_type"]),
    "quotes": frozenset(["volume", "float_factor"]),
}


@dataclass
class SourceReader:
    """Reads a source's opened sheets into validated tables, and records problems in the report."""

    #: The opened sheets, by the table that they hold.
    sheets: dict[str, list[Sheet]]
    options: SourceOptions
    report: Report
    catalogue: Catalogue = field(default_factory=Catalogue)
    #: Receives each plan as it is made, also where the reading then fails.
    plans: list[ReadPlan] = field(default_factory=list)
    #: The currencies that the cards' prices name.
    currencies: Currencies = field(default_factory=Currencies)
    _quote_currencies: Currencies = field(default_factory=Currencies)

    def read_source(self, scratch: Path | None = None, is_whole: bool = True) -> Source:
        """Read and validate every table, or raise `InputError` with all the problems.

        Large tables go to files under `scratch`. Unless `is_whole`, it is no error if no row is
        left.
        """
        catalogue, report = self.catalogue, self.report
        has_stored_cards = not catalogue.printings.is_empty()
        if "printings" in self.sheets:
            catalogue.list_printings(self._read_printings())
        catalogue.complete = not report.counts
        tables, identified, void_sales = self._read_card_tables(scratch)
        self.currencies.check(report, ', or set one such as currency = "USD" in the settings')
        tokens, token_ids = self.read_tokens(), None
        if "quotes" in self.sheets:
            every_quote, token_ids = self.read_quotes(tokens)
            tables["quotes"] = Table.of(daily_quotes.choose_daily(every_quote))
        # Rows that are no sales can still withdraw stored ones.
        if is_whole and not (has_stored_cards and void_sales is not None and void_sales.height):
            self._report_if_none_left(tables)
        report.raise_problems()
        return Source(
            catalogue.delivered,
            tokens,
            tables,
            report.notes,
            files={
                table: [sheet.label for sheet in sheets] for table, sheets in self.sheets.items()
            },
            currency=self.currencies.only,
            quote_currency=self._quote_currencies.only,
            absent=self._list_absent(),
            layouts={
                sheet.label: plan.layout.program
                for plan in self.plans
                for sheet in plan.sheets.values()
                if plan.layout.program
            },
            ignored=self._list_ignored(),
            names=identified.names if identified else None,
            moves=identified.moves if identified else None,
            void_sales=void_sales,
            token_ids=token_ids,
            likely_aliases=identified.likely_aliases if identified else None,
        )

    def read_batches(
        self, table: str, tokens: schemas.Tokens | None = None
    ) -> Iterator[tuple[ReadPlan, pl.DataFrame]]:
        """Plan a table's sheets, and yield each batch of typed rows with its plan.

        Each plan is also appended to `plans`, and invalid cells go to the report.
        """
        sheets = self.sheets.get(table, [])
        currencies = self._quote_currencies if table == "quotes" else self.currencies
        for plan in plan_table(table, sheets, self.options, self.report, self._has_ids, tokens):
            self.plans.append(plan)
            for rows in apply_plan(plan, self.report, currencies):
                yield plan, rows

    def read_tokens(self) -> schemas.Tokens | None:
        """Read the table of crypto tokens, one row a symbol, or None if the source has none."""
        if "tokens" not in self.sheets:
            return None
        tokens = self._keep_one_per_key("tokens", self._read_whole("tokens"), ["symbol"])
        return tokens.select(schemas.TOKENS.names()).sort("symbol")

    def read_quotes(self, tokens: schemas.Tokens | None) -> tuple[schemas.Quotes, schemas.TokenIds]:
        """Read all token quotes, also several of one day, and the external ids that they give.

        Conflicting quotes and mixed currencies are reported as problems.
        """
        rows = self._read_whole("quotes", tokens=tokens)
        self._quote_currencies.check(self.report)
        return self._keep_one_per_key("quotes", rows, daily_quotes.KEY), daily_quotes.list_ids(rows)

    def _read_printings(self) -> pl.DataFrame:
        """Read the source's printings, one per id, and report conflicting ids and set names."""
        rows = self._read_whole("printings", lambda _, rows: self.catalogue.number_ids(rows))
        rows = rows.drop_nulls(["printing_id", "set_id", "set_name"])
        rows = self._keep_one_per_key("printings", rows, ["printing_id"])
        sheets = self.sheets["printings"]
        stored = self.catalogue.printings.select("printing_id", "source_printing_id")
        texts = rows.select(SHEET, ROW, *stored.columns).update(stored, "printing_id")
        texts = texts.update(rows.select(stored.columns), "printing_id").drop_nulls()
        unique_rows.report_conflicts(texts, ["source_printing_id"], sheets, self.report)
        as_written = pl.coalesce("source_set_id", pl.col("set_id").cast(pl.String))
        for column in ("set_name", "set_slug"):
            named = rows.select(SHEET, ROW, "set_id", column, "source_set_id").drop_nulls(column)
            named = named.unique(["set_id", column], keep="first", maintain_order=True)
            named = named.with_columns(set_id=as_written).drop("source_set_id")
            unique_rows.report_conflicts(named, ["set_id"], sheets, self.report)
        return rows

    def _read_card_tables(
        self, scratch: Path | None
    ) -> tuple[dict[str, Table], Identified | None, pl.DataFrame | None]:
        """Read the sales, fair values and populations, and match their card names to printings.

        Return the tables, the matches, and the rows that were rejected as sales.
        """
        names: list[pl.DataFrame] = []
        tables = {
            name: CardTable(name, self.sheets[name], self.catalogue, self.report, names, scratch)
            for name in CARD_TABLES
            if name in self.sheets
        }
        for name, table in tables.items():
            for plan, rows in self.read_batches(name):
                table.add(plan, self._look_up_ids(plan, rows) if "printing_id" in rows else rows)
        aliases = identified = None
        if "aliases" in self.sheets:
            aliases = self._read_whole("aliases", self._look_up_aliases)
            aliases = aliases.select(schemas.CARD_NAMES.names())
        if names or aliases is not None:
            written = pl.concat([schemas.WRITTEN_NAMES.to_frame(), *names], how="diagonal")
            identified = identify(written, aliases, self.catalogue, self.report)
            for name in identified.setless_tables:
                suggest_set_name(self.sheets[name], self.report)
        finished = {name: table.finish(identified) for name, table in tables.items()}
        return finished, identified, tables["sales"].list_void() if "sales" in tables else None

    def _has_ids(self, cells: pl.Series) -> bool:
        """Return whether any of the cells holds the id of a printing in the catalogue."""
        ids = {"printing_id": cells.cast(float, strict=False).cast(int, strict=False)}
        numbered = self.catalogue.number_ids(pl.DataFrame(ids | {"source_printing_id": cells}))
        return self.catalogue.knows(numbered["printing_id"]).any()

    def _look_up_ids(self, plan: ReadPlan, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the rows of known printings with their `set_id`, and report the others.

        If printings may be derived, an unknown id with a card's name joins the catalogue first.
        """
        catalogue = self.catalogue
        rows = catalogue.number_ids(rows)
        sets = catalogue.set_ids(rows["printing_id"])
        if sets.has_nulls() and catalogue.may_derive and "set_name" in rows:
            catalogue.add_named_ids(rows.drop_nulls("printing_id"))
            sets = catalogue.set_ids(rows["printing_id"])
        if catalogue.complete:
            why = "is in no printings table. Add that printing to printings, or correct the id."
            self._report_ids(plan, rows, sets.is_null() & rows["printing_id"].is_not_null(), why)
        return rows.drop(NAMING, strict=False).with_columns(set_id=sets).drop_nulls("set_id")

    def _look_up_aliases(self, plan: ReadPlan, rows: pl.DataFrame) -> pl.DataFrame:
        """Convert the aliases' printing ids to numbers, and report the unknown ones as problems."""
        rows = self.catalogue.number_ids(rows)
        is_unknown = ~self.catalogue.knows(rows["printing_id"])
        self._report_ids(plan, rows, is_unknown, "is no printing. Correct the id.")
        return rows

    def _report_ids(self, plan: ReadPlan, rows: pl.DataFrame, wrong: pl.Series, why: str) -> None:
        """Report the rows marked `wrong` as problems, quoting each printing id as written."""
        if wrong.any():
            written = pl.coalesce("^source_printing_id$", pl.col("printing_id").cast(pl.String))
            cells = Cells(plan, rows.with_columns(printing_id=written), self.report)
            cells.refuse("printing_id", wrong, why)

    def _read_whole(
        self,
        table: str,
        look_up: Callable[[ReadPlan, pl.DataFrame], pl.DataFrame] = lambda _, rows: rows,
        tokens: schemas.Tokens | None = None,
    ) -> pl.DataFrame:
        """Read all of a table's batches into one frame, passing each through `look_up`."""
        batches = (look_up(*batch) for batch in self.read_batches(table, tokens))
        return pl.concat([pl.DataFrame(schema=TYPED[table]), *batches], how="diagonal")

    def _keep_one_per_key(self, table: str, rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
        """Drop a table's duplicate rows, and report those that share a key but disagree."""
        return unique_rows.keep_one_per_key(rows, key, self.sheets.get(table, []), self.report)

    def _report_if_none_left(self, tables: dict[str, Table]) -> None:
        """Report a problem, with the reasons, if every row of the source was left out."""
        report = self.report
        reasons = [note for note in report.notes if "left out for" in note]
        if reasons and not report.counts and not any(table.rows for table in tables.values()):
            ways_out = [note for note in report.notes if "(--config)" in note]
            report.problem("\n".join(["No row is left to read.", *reasons, *ways_out]))

    def _list_absent(self) -> dict[str, frozenset[str]]:
        """Return, by table, the optional columns that no sheet or default supplies."""
        absent: dict[str, frozenset[str]] = {}
        for plan in (plan for plan in self.plans if plan.table in OPTIONAL):
            lacking = absent.get(plan.table, OPTIONAL[plan.table])
            absent[plan.table] = lacking - {*plan.columns, *plan.layout.defaults}
        return absent

    def _list_ignored(self) -> dict[str, list[str]]:
        """Return the headings of the columns that were not read, by sheet label."""
        ignored: dict[str, list[str]] = {}
        for plan in self.plans:
            unread = list(plan.ignored.values())
            for sheet in plan.sheets.values():
                # A sheet that gives two tables has no column ignored that either reads.
                ignored[sheet.label] = [c for c in ignored.get(sheet.label, unread) if c in unread]
        return {label: headings for label, headings in ignored.items() if headings}
