"""Writes indices' members, contributions and rebalances to the SQL tables of cards or of tokens."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.level_rows import is_within


@dataclass(frozen=True)
class MemberTables:
    """The SQL tables for one kind of member, cards or tokens, and how to fill their columns."""

    constituents: sa.Table
    contributions: sa.Table
    key: Callable[[pl.Expr], list[pl.Expr]]
    constituent_columns: dict[str, pl.Expr]
    contribution_columns: dict[str, pl.Expr]

    def to_contribution_rows(self, contributions: pl.DataFrame) -> pl.DataFrame:
        """Convert the engine's contributions to the columns of the SQL table."""
        rows = contributions.with_columns(
            *self.key(pl.col("member")), as_of_date="day", **self.contribution_columns
        )
        return rows.select(self.contributions.columns.keys())

    def replace_constituents(
        self,
        connection: sa.Connection,
        ids: Sequence[int],
        members: Iterable[pl.DataFrame],
        *,
        nobody_removed: bool,
    ) -> None:
        """Replace these indices' rows in the table of current members, with a frame per shard.

        `nobody_removed` promises that no member has left, so SQLite can update the rows in place.
        """
        # Changing the rows in place spares their keys and indexes, which are most of the cost.
        if nobody_removed and connection.dialect.name == "sqlite":
            changing = ["ineligible_since", "last_weight", *self.constituent_columns]
            on_conflict = "ON CONFLICT DO UPDATE SET " + ", ".join(
                f"{name} = excluded.{name}" for name in changing
            )
        else:
            on_conflict, ours = "", frames.is_among(self.constituents.c.index_id, ids)
            connection.execute(self.constituents.delete().where(ours))
        for rows in members:
            rows = rows.sort("index_id", "member")
            rows = rows.with_columns(
                *self.key(pl.col("member")), last_weight="weight", **self.constituent_columns
            )
            frames.insert(connection, self.constituents, rows, on_conflict)

    def add_events(
        self, connection: sa.Connection, events: pl.DataFrame, changed: pl.DataFrame
    ) -> None:
        """Insert rebalance events, and the new units of the members that they changed."""
        as_keys = pl.concat_list(self.key(pl.element()))
        rows = events.with_columns(
            market_day="used",
            constituents_added=pl.col("added").list.sort().list.eval(as_keys),
            constituents_removed=pl.col("removed").list.sort().list.eval(as_keys),
            aggregate_market_cap_before="aggregate_before",
            aggregate_market_cap_after="aggregate_after",
        )
        frames.insert(
            connection, tables.index_rebalance_events, rows.rename({"as_of": "as_of_date"})
        )
        units = changed.with_columns(as_of_date="as_of", units=pl.col("units") * pl.col("factor"))
        frames.insert(connection, tables.index_rebalance_units, units)


CARDS = MemberTables(
    tables.index_constituents,
    tables.index_constituent_contributions,
    atoms.unpack_ids,
    {},
    {"fair_value": pl.col("price")},
)
TOKENS = MemberTables(
    tables.token_constituents,
    tables.token_contributions,
    lambda member: [member.alias("token_id")],
    {"shares": pl.col("factor") * pl.col("split")},
    {"price": pl.col("price") / pl.col("split"), "shares": pl.col("units") * pl.col("split")},
)


def clear_events(connection: sa.Connection, ids: Sequence[int], first: date, last: date) -> None:
    """Delete these indices' rebalance events from `first` to `last`."""
    events = tables.index_rebalance_events
    connection.execute(events.delete().where(is_within(events, ids, first, last)))


def register_atoms(connection: sa.Connection, added: pl.DataFrame) -> None:
    """Insert each `index_id` and `member` into `index_atoms`, unless it is there already.

    The foreign keys of other tables point at that one.
    """
    if added.height:
        table, rows = (
            tables.index_atoms,
            added.select("index_id", *atoms.unpack_ids(pl.col("member"))).unique(),
        )
        is_ours = frames.is_among(table.c.index_id, rows["index_id"].unique())
        # For many indices, the sum makes the database read their rows, and not seek each pair.
        printing_id = (
            table.c.printing_id if rows["index_id"].n_unique() == 1 else table.c.printing_id + 0
        )
        is_added = frames.is_among(printing_id, rows["printing_id"].unique())
        registered = frames.read(connection, table.select().where(is_ours, is_added))
        frames.insert(
            connection,
            table,
            rows.join(registered, registered.columns, "anti").sort(registered.columns),
        )


def clear_token_contributions(
    connection: sa.Connection, ids: Sequence[int], first: date, last: date
) -> None:
    """Delete these token indices' contribution rows from `first` to `last`."""
    table = tables.token_contributions
    connection.execute(table.delete().where(is_within(table, ids, first, last)))
