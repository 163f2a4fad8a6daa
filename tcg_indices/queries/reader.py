"""The way in: one unchanging view of a home, from which a command, page or call is answered.

`list` must start fast, so Polars is imported only when a frame is asked for.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from tcg_indices.domain.money import ASSUMED
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices.storage.sql.database import NothingPublished as NothingPublished

if TYPE_CHECKING:
    import polars as pl

    from tcg_indices.queries.exports import Export
    from tcg_indices.storage.files.inputs import Inputs

Row = dict[str, Any]
#: What a database raises when it does not answer.
UNREACHABLE = (sa.exc.DBAPIError, sa.exc.TimeoutError)
#: What an index is weighted by, in a word or two.
WEIGHTINGS = {
    "market_cap": "market cap",
    "traded": "copies sold",
    "price": "price",
    "equal": "equal weights",
}


def holds_cards(index: Row) -> bool:
    """Tell whether an index's scope is one of cards, as opposed to tokens or a benchmark."""
    return index["scope_type"] in tables.CARD_SCOPES


@dataclass(frozen=True)
class Reader:
    """One read-only snapshot of a home's database. `facts` holds its metadata, such as currency."""

    home: Home
    connection: sa.Connection
    facts: dict[str, str]

    @property
    def simulated(self) -> bool:
        """Whether the home's cards and prices are invented rather than real."""
        return self.facts.get("simulated") == "true"

    @property
    def currency(self) -> str | None:
        """The currency of the cards' prices, or None if no source has named one."""
        return self.facts.get("currency") or None

    def currency_of(self, index: Row) -> str | None:
        """Return the currency of an index's prices, or None if no source has named one."""
        return self.currency if holds_cards(index) else self.facts.get("quote_currency") or None

    def currencies(self) -> dict[str, str]:
        """Return the currency of `cards` and of `tokens`, for each kind that has an index.

        Where no source named one, the text says which currency is assumed.
        """
        kinds = self.rows(sa.select(tables.indices.c.scope_type).distinct().order_by("scope_type"))
        assumed = f"{ASSUMED}, assumed: the price source named no currency"
        return {
            "cards" if holds_cards(kind) else "tokens": self.currency_of(kind) or assumed
            for kind in kinds
        }

    @cached_property
    def horizon(self) -> date:
        """The last day for which levels have been computed, or today (UTC) if there is none."""
        return database.read_last_level_day(self.connection) or datetime.now(UTC).date()

    @cached_property
    def held_groups(self) -> set[str]:
        """The keys of the groups of indices that have a level held for review."""
        hold = tables.index_holds.c
        return set(self.connection.scalars(sa.select(hold.group_key).where(hold.outcome == "held")))

    def is_paused(self, index: Row) -> bool:
        """Tell whether a stored index has stopped publishing while others of its kind go on.

        An index that has not begun, is retired or has a level held for review is not paused.
        """
        last_day = index["last_published_on"]
        if last_day is None or index["retired"] or index["group_key"] in self.held_groups:
            return False
        return self.has_stopped(last_day, of_cards=holds_cards(index))

    def has_stopped(self, last_day: date, *, of_cards: bool) -> bool:
        """Tell whether an index whose last level is of `last_day` has stopped publishing.

        It has if another index of its kind (cards, or tokens) has a later level, or if that day is
        more than a week before the last day computed.
        """
        return last_day < self._current_from[of_cards]

    @cached_property
    def _current_from(self) -> dict[bool, date]:
        """The latest day with a level, of card indices (True) and of the others (False).

        It is never more than a week before the last day computed.
        """
        # The kinds are kept apart because one kind's prices may come days after the other's.
        index = tables.indices.c
        of_cards = index.scope_type.in_(tables.CARD_SCOPES)
        latest = (
            sa.func.max(sa.case((kind, index.last_published_on))) for kind in (of_cards, ~of_cards)
        )
        days = self.connection.execute(sa.select(*latest).where(~index.retired)).one()
        week_ago = self.horizon - timedelta(days=7)
        return {True: max(days[0] or week_ago, week_ago), False: max(days[1] or week_ago, week_ago)}

    @cached_property
    def inputs(self) -> "Inputs":
        """The home's delivered input files and their manifest, opened on first use."""
        from tcg_indices.storage.files.inputs import Inputs

        return Inputs.of(self.home)

    def indices(self) -> list[Row]:
        """Return the row of every index, even retired ones and those that duplicate another."""
        return self.rows(tables.indices.select())

    def index(self, slug: str) -> Row:
        """Return the row of the index with this slug, or raise NotFound."""
        return self.export(slug).indices.row(0, named=True)

    def export(
        self,
        slug: str | None = None,
        first: date | None = None,
        last: date | None = None,
        **options: Any,
    ) -> "Export":
        """Return an `Export`, which reads the published tables of one index or of all."""
        from tcg_indices.queries.exports import Export

        days = first or date.min, last or date.max
        return Export(self.connection, slug, *days, home=self.home, **options)

    def marked(self, rows: "pl.DataFrame") -> "pl.DataFrame":
        """Return the rows, with a column `simulated` added if the home's data is invented."""
        return rows.with_columns(simulated=True) if self.simulated else rows

    def rows(self, query: sa.Select[*tuple[Any, ...]]) -> list[Row]:
        """Run a SQL query, and return its rows as dictionaries."""
        return [dict(row) for row in self.connection.execute(query).mappings()]

    def frame(self, query: sa.Select[*tuple[Any, ...]]) -> "pl.DataFrame":
        """Run a SQL query, and return its rows as a Polars frame."""
        from tcg_indices.storage.sql import frames

        return frames.read(self.connection, query)


@contextmanager
def open_reader(home: Home) -> Iterator[Reader]:
    """Yield a Reader on one read-only snapshot of a home's database, and close it afterwards.

    Raises NothingPublished if the home has no database yet.
    """
    with database.reading(home) as connection:
        yield Reader(home, connection, database.read_facts(connection))
