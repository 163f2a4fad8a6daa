"""Reading and replacing published levels, with the log of what that restates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import cast

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import now
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.tables import index_values

KEY = ["index_id", "as_of_date"]
FIGURES = [
    "value",
    "divisor",
    "aggregate_effective_market_cap",
    "constituent_count",
    "divisor_adjusted_today",
    "linked_weight",
]
#: These describe a level's quality, and a change in them alone supersedes no row.
NOTES = ["fresh_weight", "noise", "max_price_jump"]
NO_LEVELS = pl.DataFrame(
    schema={
        **{"index_id": pl.Int64, "day": pl.Date},
        **dict.fromkeys(["level", "divisor", "aggregate", "linked_weight", *NOTES], pl.Float64),
        **{"constituent_count": pl.Int64, "divisor_adjusted_today": pl.Boolean},
    }
)
#: The share by which two sums of the same terms may differ.
_NOISE = 1e-12
_EXACT = [
    index_values.c.index_id,
    index_values.c.as_of_date.label("day"),
    index_values.c.exact_value.label("level"),
    index_values.c.exact_aggregate.label("aggregate"),
    index_values.c.constituent_count,
]


def read_exact(
    connection: sa.Connection, ids: Sequence[int], first: date, last: date
) -> pl.DataFrame:
    """Read these indices' unrounded levels and aggregates from `first` to `last`."""
    return frames.read(
        connection, sa.select(*_EXACT).where(is_within(index_values, ids, first, last))
    )


def read_published(
    connection: sa.Connection, ids: pl.Series, first: date, last: date
) -> pl.DataFrame:
    """Read these indices' levels from `first` to `last`, unrounded and in order of days.

    Each row also has its aggregate, member count, quality figures and `published_at`.
    """
    rest = index_values.c["divisor_adjusted_today", "linked_weight", *NOTES, "published_at"]
    query = sa.select(*_EXACT, *rest).where(is_within(index_values, ids.to_list(), first, last))
    return frames.read(connection, query).sort("day")


def read_exact_on(
    connection: sa.Connection, ids: Sequence[int], days: Sequence[date]
) -> pl.DataFrame:
    """Read these indices' unrounded levels and aggregates on the listed days."""
    ours = frames.is_among(index_values.c.index_id, ids) & index_values.c.as_of_date.in_(days)
    return frames.read(connection, sa.select(*_EXACT).where(ours))


def read_latest(
    connection: sa.Connection, ids: Sequence[int], before: date, skip: int = 0
) -> pl.DataFrame:
    """Read each index's last unrounded level before a day, or the one `skip` levels earlier."""
    other = index_values.alias()
    row = (
        sa.select(other.c.id)
        .where(other.c.index_id == tables.indices.c.id, other.c.as_of_date < before)
        .order_by(other.c.as_of_date.desc())
        .limit(1)
        .offset(skip)
        .scalar_subquery()
    )
    chosen = (
        sa.select(row).select_from(tables.indices).where(frames.is_among(tables.indices.c.id, ids))
    )
    return frames.read(connection, sa.select(*_EXACT).where(index_values.c.id.in_(chosen)))


def read_headline(
    connection: sa.Connection, of_tokens: bool, first: date, last: date
) -> tuple[str, dict[date, float]]:
    """Return the slug of the live index with the most members, and its levels on these days.

    It is a token index if `of_tokens`, else a set's or a basket. The slug is "" if there is none.
    """
    index = tables.indices.c
    broadest = connection.execute(
        sa.select(index.id, index.slug)
        .where(index.scope_type.in_(["tokens"] if of_tokens else ["set", "basket"]), ~index.retired)
        .order_by(sa.func.coalesce(index.constituent_count, 0).desc(), index.id)
        .limit(1)
    ).first()
    ours = is_within(index_values, [broadest.id] if broadest else [], first, last)
    rows = connection.execute(
        sa.select(index_values.c.as_of_date, index_values.c.value).where(ours)
    )
    return broadest.slug if broadest else "", dict(rows.all())


def is_within(
    table: sa.Table, ids: Sequence[int], first: date, last: date
) -> sa.ColumnElement[bool]:
    """Build the SQL test for a table's rows of these indices from `first` to `last`."""
    return frames.is_among(table.c.index_id, ids) & table.c.as_of_date.between(first, last)


@dataclass(frozen=True)
class Replacement:
    """The difference between the stored levels of some days and those just computed."""

    #: Stored rows to delete, of which those that are `superseded` had other published figures.
    deleted: pl.Series
    superseded: pl.DataFrame
    #: Rows to add. One whose published figures stay keeps its `published_at`.
    added: pl.DataFrame
    restated: pl.DataFrame

    @property
    def changes_the_past(self) -> bool:
        """Whether a published figure changes or goes, or a past day gains a level."""
        return bool(self.superseded.height or self.restated.height)

    def save(self, connection: sa.Connection, causes: pl.DataFrame) -> None:
        """Replace the stored levels, copying those whose figures change to `superseded_values`.

        Each changed level is logged in `index_restatements`, with its index's row of `causes`.
        """
        moment = now()
        frames.insert(
            connection, tables.superseded_values, self.superseded.with_columns(superseded_at=moment)
        )
        logged = self.restated.join(causes, "index_id").with_columns(restated_at=moment)
        frames.insert(connection, tables.index_restatements, logged)
        for ids in self.deleted.to_frame().iter_slices(50_000):
            connection.execute(
                index_values.delete().where(frames.is_among(index_values.c.id, ids["id"]))
            )
        rows = self.added.with_columns(pl.col("published_at").fill_null(moment))
        frames.insert(connection, index_values, rows.sort(KEY))


def plan_replacement(
    connection: sa.Connection, ids: Sequence[int], days: tuple[date, date], values: pl.DataFrame
) -> Replacement:
    """Compare new `values` with these indices' stored levels of these days, and write nothing.

    Return the rows to delete, to add, and to log as superseded or restated.
    """
    old = frames.read(connection, index_values.select().where(is_within(index_values, ids, *days)))
    new = to_published_rows(values)
    new = new.cast({name: old.schema[name] for name in new.columns})
    untouched = old.join(new, KEY).filter(_is_the_same()) if old.height else old
    old, new = old.join(untouched, KEY, "anti"), new.join(untouched, KEY, "anti")
    alike = old.join(new, [*KEY, *FIGURES], "semi", nulls_equal=True)
    superseded = old.join(alike, KEY, "anti")

    # A level after an index's last published day is new, not restated.
    ends = read_latest(connection, ids, date.max).select("index_id", last_published_on="day")
    restated = (
        old.select(*KEY, value_before="value")
        .join(new.select(*KEY, value_after="value"), KEY, "full", coalesce=True)
        .join(ends, "index_id")
        .filter(
            pl.col("value_before").ne_missing(pl.col("value_after")),
            pl.col("as_of_date") <= pl.col("last_published_on"),
        )
    )
    added = new.update(alike.select(*KEY, "published_at"), KEY)
    return Replacement(old["id"], superseded, added, restated)


def _is_the_same() -> pl.Expr:
    """Mark the stored levels that equal the new ones (the `_right` columns) up to float noise."""

    def is_near(name: str) -> pl.Expr:
        """Mark the rows where a stored column and the new one differ by float noise at most."""
        old, new = pl.col(name), pl.col(f"{name}_right")
        return old.eq_missing(new) | ((old - new).abs() <= old.abs() * _NOISE)

    def is_equal(name: str) -> pl.Expr:
        return pl.col(name).eq_missing(pl.col(f"{name}_right"))

    def is_rounded(name: str, exact: pl.Expr) -> pl.Expr:
        """Mark the stored figures that equal the new one, or are `exact` after rounding."""
        half = 0.5 * 10.0 ** -cast(int, cast(sa.Numeric[float], index_values.c[name].type).scale)
        return is_equal(name) | ((pl.col(name) - exact).abs() <= half + exact.abs() * _NOISE)

    level, aggregate = pl.col("exact_value"), pl.col("exact_aggregate")
    return pl.all_horizontal(
        *map(is_near, ["exact_value", "exact_aggregate"]),
        *map(is_equal, ["constituent_count", "divisor_adjusted_today", "linked_weight", *NOTES]),
        is_rounded("value", level),
        is_rounded("divisor", aggregate / level),
        is_rounded("aggregate_effective_market_cap", aggregate),
    )


def to_published_rows(values: pl.DataFrame) -> pl.DataFrame:
    """Convert the engine's levels to the columns and rounding of the table `index_values`.

    Raise `TooLarge` if a figure does not fit its column.
    """
    rows = values.select(
        "index_id",
        "divisor",
        "constituent_count",
        "divisor_adjusted_today",
        "linked_weight",
        *NOTES,
        # A row's id follows from its key, so it is the same however often it is written.
        id=pl.col("index_id") * 100_000 + pl.col("day").cast(pl.Int64),
        as_of_date="day",
        value="level",
        aggregate_effective_market_cap="aggregate",
        exact_value="level",
        exact_aggregate="aggregate",
        published_at="published_at"
        if "published_at" in values
        else pl.lit(None, pl.Datetime("us")),
    )
    return frames.round_for_table(rows, index_values)
