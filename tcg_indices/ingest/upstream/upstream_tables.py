"""Reads a source database. The server hashes each day, so only changed days are downloaded."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from hashlib import sha256
from typing import Any

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.opening.location import clean_location
from tcg_indices.ingest.opening.sheet import SAMPLE_ROWS, Sheet, number_rows
from tcg_indices.ingest.planning.columns import confirm_columns, find_table_named, propose_columns
from tcg_indices.ingest.planning.synonyms import TABLES
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.upstream.connection import open_snapshot

Checksums = dict[str, dict[str, str]]
_FETCH_ROWS = 100_000
#: Stands for the day of rows that the server cannot date. Such a table is read whole.
_UNDATED = ""


@dataclass(frozen=True)
class UpstreamTable:
    """One table or view of a source database, and which of our tables it holds."""

    connection: sa.Connection
    table: str
    relation: sa.TableClause
    options: SourceOptions

    def open_sheet(self, days: list[date] | None = None) -> Sheet:
        """Return the table as a sheet that streams its rows: all, or those of the given days."""

        def read_batches(
            columns: Mapping[str, int], most: int | None = None, once: bool = False
        ) -> Iterator[pl.DataFrame]:
            """Query these columns in batches: `most` rows at most, and no repeats if `once`."""
            if days == []:
                return
            query = sa.select(*(self._select_value(at).label(ours) for ours, at in columns.items()))
            numeric = [ours for ours, at in columns.items() if self._is_number(ours, at)]
            if days:
                query = query.where(self._is_on_days(days))
            query = (query.distinct() if once else query).limit(most)
            with self.connection.execute(query, execution_options={"stream_results": True}) as rows:
                for part in rows.partitions(_FETCH_ROWS):
                    values = map(_make_series, zip(*part, strict=True))
                    frame = pl.DataFrame(dict(zip(columns, values, strict=True)))
                    yield frame.with_columns(number_rows(1), pl.col(numeric).cast(pl.Float64))

        def read_distinct(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
            """Query each column's distinct values in turn, skipping the numeric columns."""
            for ours, at in columns.items():
                if not self._is_number(ours, at):
                    yield from read_batches({ours: at}, once=True)

        # SQLAlchemy's names are of a subclass of str, which Polars does not take.
        name, header = self.relation.fullname, [str(c.name) for c in self.relation.columns]
        head = partial(read_batches, most=SAMPLE_ROWS)
        return Sheet(
            f"table {name}",
            name,
            header,
            read_batches,
            numbered=False,
            head=head,
            distinct=read_distinct,
        )

    def query_checksums(self) -> dict[str, str]:
        """Query a checksum for each day, of the columns that are read and of the settings.

        Rows that the server cannot date come under the key "".
        """
        columns = [self.relation.columns[at] for at in self._columns.values()]
        total: sa.ColumnElement[Any]
        if self._is_sqlite:
            cells = sa.func.printf(",".join(["%s"] * len(columns)), *map(sa.func.quote, columns))
            total = sa.func.digest(sa.func.group_concat(cells, ";"))
        else:
            cells = sa.func.row(*columns)
            total = sa.func.sum(sa.func.hashtextextended(sa.cast(cells, sa.Text), sa.text("0")))
        query = sa.select(self._select_day().label("_day"), sa.func.count(), total)
        rows = self.connection.execute(query.group_by(sa.text("1")).order_by(sa.text("1")))
        salt = self.options.model_dump_json()
        return {
            day or _UNDATED: sha256(f"{salt} {count} {digest}".encode()).hexdigest()[:16]
            for day, count, digest in rows
        }

    @property
    def _is_sqlite(self) -> bool:
        return self.connection.dialect.name == "sqlite"

    @property
    def _columns(self) -> dict[str, int]:
        """The position in the database table of each of our columns that it supplies."""
        sheet = self.open_sheet()
        return confirm_columns(
            self.table, sheet, self.options, propose_columns(self.table, sheet.header, self.options)
        )

    @property
    def _date_column(self) -> sa.ColumnElement[Any] | None:
        """The date column, or None if it has none or its rows have no printing id or symbol."""
        columns = self._columns
        dates = [columns[c] for c in ("as_of_date", "sold_on", "time_open") if c in columns]
        identified = "printing_id" in columns or "symbol" in columns
        return self.relation.columns[dates[0]] if dates and identified else None

    def _select_day(self) -> sa.ColumnElement[Any]:
        """Return SQL for a row's day as YYYY-MM-DD, or NULL where its text does not show it."""
        if (column := self._date_column) is None:
            return sa.cast(sa.null(), sa.Text)
        text = sa.cast(column, sa.Text)
        day: sa.ColumnElement[Any] = sa.func.substr(text, 1, 10)
        dated: sa.ColumnElement[bool] = text.like("____-__-__%")
        if self.table == "quotes":  # an offset can move a quote to another UTC day
            offset = text.like("%+%") | text.like("____-__-__%-%")
            dated &= ~offset | text.like("%+00") | text.like("%+00:00")
        return sa.case((dated, day))

    def _is_on_days(self, days: list[date]) -> sa.ColumnElement[bool]:
        """Return the SQL condition that a row falls on one of the days, which must be sorted."""
        chosen = sa.bindparam("days", [str(day) for day in days], sa.Text, literal_execute=True)
        condition: sa.ColumnElement[bool] = self._select_day().in_(chosen)
        column = self._date_column
        if column is not None and not self._is_sqlite and isinstance(column.type, sa.Date):
            condition &= column >= days[0]  # lets an index help
        return condition

    def _is_number(self, ours: str, position: int) -> bool:
        """Return whether a PostgreSQL column is a decimal, but no `sale_id` or `card_number`."""
        typed = isinstance(self.relation.columns[position].type, sa.Numeric | sa.Float)
        return typed and not self._is_sqlite and ours not in ("sale_id", "card_number")

    def _select_value(self, position: int) -> sa.ColumnElement[Any]:
        """Return SQL that selects the column at a position: as SQLite stores it, else as text."""
        column = self.relation.columns[position]
        if self._is_sqlite:
            return sa.type_coerce(column, sa.types.NullType())
        return sa.cast(column, sa.Text)


def _make_series(values: tuple[object, ...]) -> pl.Series:
    """Convert a database column's values to a series of numbers if all are, else of text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float}:
        return pl.Series(values, dtype=pl.Float64 if float in kinds else pl.Int64)
    if kinds - {str}:  # SQLite lets a column mix types
        values = tuple(None if value is None else str(value) for value in values)
    return pl.Series(values, dtype=pl.String)


@dataclass(frozen=True)
class Database:
    """The tables of a source database, by our names for them."""

    tables: dict[str, UpstreamTable]

    def query_checksums(self) -> Checksums:
        """Query each table's checksums by day, or raise `InputError` with all tables' problems."""
        report, checksums = Report(), {}
        for name, table in self.tables.items():
            with report.gathering():
                checksums[name] = table.query_checksums()
        report.raise_problems()
        return checksums

    def open_sheets(self, days: Mapping[str, list[date]]) -> dict[str, list[Sheet]]:
        """Return each table as a sheet of its `days`, or whole if `days` does not mention it."""
        return {name: [table.open_sheet(days.get(name))] for name, table in self.tables.items()}


def find_changed_days(now: Checksums, before: Checksums) -> dict[str, list[date]]:
    """Return by table the days whose checksum changed, appeared or vanished.

    A table that is new or has undated rows is left out, and so must be read whole.
    """
    changed = {}
    for table in now.keys() & before.keys() - {"printings", "tokens"}:
        new, old = now[table], before[table]
        try:
            days = {day: date.fromisoformat(day) for day in new.keys() | old.keys()}
        except ValueError:
            continue
        changed[table] = sorted(days[day] for day in days if new.get(day) != old.get(day))
    return changed


@contextmanager
def connect(location: str, options: SourceOptions) -> Iterator[Database]:
    """Open a read-only snapshot of a database, and yield it with the tables that we can read.

    Raise `InputError` if it has none, or lacks one that the settings name.
    """
    with open_snapshot(location) as connection:
        inspector = sa.inspect(connection)
        names = [*inspector.get_table_names(), *inspector.get_view_names()]
        if connection.dialect.name == "postgresql":
            names += inspector.get_materialized_view_names()
        their_names = dict(options.tables)
        for name in sorted(names, key=lambda name: name not in TABLES):
            if table := find_table_named(name, options):
                their_names.setdefault(table, name)
        contents = f"It has: {', '.join(sorted(names)[:20]) or 'no tables'}."
        if not their_names:
            raise InputError(
                f"No table was found in {clean_location(location)}. {contents} Make views named "
                f"{', '.join(TABLES)}, or name yours under [source.tables] in the settings."
            )
        tables = {}
        for table, name in sorted(their_names.items()):
            schema, _, bare = ("", "", name) if name in names else name.rpartition(".")
            try:
                columns = inspector.get_columns(bare, schema or None)
            except sa.exc.NoSuchTableError:
                raise InputError(
                    f"{clean_location(location)} has no table or view {name!r}. {contents} "
                    f"Correct {table} under [source.tables] in the settings."
                ) from None
            relation = sa.table(
                sa.quoted_name(bare, True),
                *(sa.column(sa.quoted_name(c["name"], True), c["type"]) for c in columns),
                schema=schema or None,
            )
            tables[table] = UpstreamTable(connection, table, relation, options)
        yield Database(tables)
