"""The way in: one unchanging view of a home, from which a command, page or call is answered.

`list` must start fast, so Polars is imported only when a frame is asked for.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from tcg_indices.storage import database, tables
from tcg_indices.storage.database import NothingPublished as NothingPublished
from tcg_indices.storage.home import Home

if TYPE_CHECKING:
    import polars as pl

    from tcg_indices.queries.exports import Export

Row = dict[str, Any]
#: What a database raises when it does not answer.
UNREACHABLE = (sa.exc.DBAPIError, sa.exc.TimeoutError)


def holds_cards(index: Row) -> bool:
    return index["scope_type"] in tables.CARD_SCOPES


@dataclass(frozen=True)
class Reader:
    home: Home
    connection: sa.Connection
    simulated: bool

    def indices(self) -> list[Row]:
        return self.rows(tables.indices.select())

    def index(self, slug: str) -> Row:
        return self.export(slug).indices.row(0, named=True)

    def export(
        self,
        slug: str | None = None,
        first: date | None = None,
        last: date | None = None,
        **options: Any,
    ) -> "Export":
        """The published tables of one index or all, pruned days included."""
        from tcg_indices.queries.exports import Export

        days = first or date.min, last or date.max
        return Export(self.connection, slug, *days, home=self.home, **options)

    def marked(self, rows: "pl.DataFrame") -> "pl.DataFrame":
        """Simulated rows say so themselves, because files travel."""
        return rows.with_columns(simulated=True) if self.simulated else rows

    def rows(self, query: sa.Select[*tuple[Any, ...]]) -> list[Row]:
        return [dict(row) for row in self.connection.execute(query).mappings()]

    def frame(self, query: sa.Select[*tuple[Any, ...]]) -> "pl.DataFrame":
        from tcg_indices.storage import frames

        return frames.read(self.connection, query)


@contextmanager
def reading(home: Home) -> Iterator[Reader]:
    with database.reading(home) as connection:
        yield Reader(home, connection, database.is_simulated(connection))
