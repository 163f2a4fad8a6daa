"""The log of levels that were held back, and of how each hold ended."""

from collections.abc import Sequence
from typing import Annotated, Literal

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import now
from tcg_indices.domain.schemas import Schema
from tcg_indices.storage.sql import frames
from tcg_indices.storage.sql.tables import index_holds

Outcome = Literal["held", "approved", "corrected"]
HOLD = ["slug", "as_of_date", "held_at"]
HOLDS = Schema(
    {
        "slug": pl.String(),
        "as_of_date": pl.Date(),
        "held_at": pl.Datetime("us"),
        **dict.fromkeys(["value_before", "held_value"], pl.Float64()),
        **dict.fromkeys(["cause", "members", "outcome", "reason"], pl.String()),
        "ended_at": pl.Datetime("us"),
        **dict.fromkeys(["group_key", "state"], pl.String()),
    }
)
Holds = Annotated[pl.DataFrame, HOLDS]


def read_holds(connection: sa.Connection, *outcomes: Outcome) -> Holds:
    """Read the log of levels that were held back: all of it, or the rows with these outcomes."""
    query = index_holds.select()
    return frames.read(
        connection, query.where(index_holds.c.outcome.in_(outcomes)) if outcomes else query
    )


def replace_open_holds(connection: sa.Connection, keys: Sequence[str], held: pl.DataFrame) -> None:
    """Store `held` as the open holds of the index groups with these `keys`.

    A hold that was already open is updated and keeps its `held_at`. The groups' other open holds
    end as corrected.
    """
    level = ["slug", "as_of_date"]
    earlier = read_holds(connection, "held").filter(pl.col("group_key").is_in(keys))
    end_holds(connection, earlier.join(held, level, "anti"), "corrected")
    frames.update(connection, index_holds, held.join(earlier.select(HOLD), level))
    new = held.join(earlier, level, "anti").with_columns(held_at=now(), outcome=pl.lit("held"))
    frames.insert(connection, index_holds, new)


def end_holds(
    connection: sa.Connection, holds: Holds, outcome: Outcome, reason: str | None = None
) -> None:
    """Record that these holds ended now, with their outcome and any reason."""
    ending = holds.select(HOLD).with_columns(
        outcome=pl.lit(outcome), reason=pl.lit(reason, pl.String), ended_at=now()
    )
    frames.update(connection, index_holds, ending)
