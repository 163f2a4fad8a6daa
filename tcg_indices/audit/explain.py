"""Who moved a level, in points, and what moved its divisor."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Annotated

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.card_holdings import AtomMatrices, Portion, split_into_spans
from tcg_indices.audit.causes import attribute_moves
from tcg_indices.audit.holdings import DailyHoldings, lay_out_blocks
from tcg_indices.audit.member_names import name_members
from tcg_indices.audit.stored_history import History
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.schemas import Schema
from tcg_indices.queries.atom_days import read_atom_days
from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

if TYPE_CHECKING:
    from tcg_indices.audit.input_facts import InputFacts

#: From so many contributions on, the home's files repay the time to find out if they are current.
MANY_ROWS = 100_000

MEMBER_POINTS = Schema(
    {
        "printing_id": pl.Int64(),
        "grader": pl.String(),
        "grade": pl.Float64(),
        **dict.fromkeys(["symbol", "name"], pl.String()),
        **dict.fromkeys(["points", "exact_points"], pl.Float64()),
    }
)
DIVISOR_CHANGES = Schema(
    {"cause": pl.String(), "change": pl.Float64(), "exact_change": pl.Float64()}
)


class NothingToExplain(InputError):
    """The days asked for hold no published level."""


class CannotExplain(UserError):
    """The stored rows do not account for the move: a run is unfinished, or they were edited."""


@dataclass(frozen=True)
class Explanation:
    """The move from the close of `start_date` to the close of `end_date`, as published."""

    slug: str
    name: str
    #: The last published day before those explained, or the inception day.
    start_date: date
    end_date: date
    start_level: float
    end_level: float
    #: None for a benchmark.
    start_divisor: float | None
    end_divisor: float | None
    #: The largest move comes first. `points` have four decimals and sum to `change`. A benchmark is
    #: its own one member.
    members: Annotated[pl.DataFrame, MEMBER_POINTS]
    #: A row for each cause. Empty for a benchmark.
    divisor_changes: Annotated[pl.DataFrame, DIVISOR_CHANGES]
    simulated: bool

    @property
    def change(self) -> float:
        """The end level minus the start level, in index points to four decimals."""
        return round(self.end_level - self.start_level, 4)


def explain(
    home: Home,
    connection: sa.Connection,
    slug: str,
    first: date | None = None,
    last: date | None = None,
) -> Explanation:
    """Say which members moved an index from `first` to `last`, and what changed its divisor.

    With neither day, explain its latest level. `first` alone runs to the latest, and `last` alone
    is one day. Raise `NothingToExplain` with no level, and `CannotExplain` if rows do not add up.
    """
    history = History(home, connection, Export(connection, slug).indices.row(0, named=True))
    values = _read_values(history, first, last)
    start, end = values.row(0, named=True), values.row(-1, named=True)
    if history.is_benchmark:
        moved = pl.DataFrame({"member": [0], "exact": [end["exact_value"] - start["exact_value"]]})
        causes = pl.DataFrame(schema={"cause": pl.String, "exact": pl.Float64})
    else:
        moved, causes = _attribute_move(history, values)
    moved = moved.sort(pl.col("exact").abs(), "member", descending=[True, False])
    points = _round_to_add_up(moved, "points", values, "value", pl.col("exact_value"), slug)
    divisor = pl.col("exact_aggregate") / pl.col("exact_value")
    members = name_members(history, points)
    if history.is_benchmark:
        members = members.with_columns(
            symbol=pl.lit(history.index["name"]), name=pl.lit(history.index["name"])
        )
    return Explanation(
        slug,
        history.index["name"],
        start["day"],
        end["day"],
        start["value"],
        end["value"],
        start["divisor"],
        end["divisor"],
        members,
        _round_to_add_up(causes, "change", values, "divisor", divisor, slug),
        database.is_simulated(connection),
    )


def _read_values(history: History, first: date | None, last: date | None) -> pl.DataFrame:
    """Return the published levels from `first` to `last`, preceded by the one before, if any.

    The days default as in `explain`. Raise `NothingToExplain` if they have no level.
    """
    slug, latest = history.index["slug"], history.published_before(date.max)
    if latest is None:
        raise NothingToExplain(f"{slug} has not begun: no day has had enough eligible members.")
    if first and last and first > last:
        raise NothingToExplain(f"The first day, {first}, is after the last, {last}.")
    first, last = first or last or latest, last or max(first or latest, latest)
    values = history.stored(history.published_before(first) or first, last).values()
    if not (values["day"] >= first).any():
        days = f"on {first}" if first == last else f"from {first} to {last}"
        hint = (
            f"The last level before is of {values['day'][0]}."
            if values.height
            else f"It begins on {history.index['inception_date']}."
        )
        raise NothingToExplain(f"{slug} published no level {days}. {hint}")
    return values


def _attribute_move(history: History, values: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Read an index's holdings, and split its move by member and its divisor's by cause.

    Both frames are unrounded. Raise `CannotExplain` if a run has yet to write the rebalances.
    """
    first, last = values["day"][0], values["day"][-1]
    if first < last and history.events_through < last - DAY:
        raise CannotExplain(
            f"The rebalances of {history.index['slug']} are behind its levels. These days can be "
            "explained once `tcg-indices run` has caught up."
        )
    rebalances = history.stored(first, last - DAY)
    events = rebalances.events()
    changes = rebalances.changes(events)

    def attribute(blocks: Iterator[DailyHoldings]) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Run `attribute_moves` on these holdings, or on none if there is only one day."""
        return attribute_moves(blocks if first < last else (), values, events, changes)

    rows = lay_out_blocks(history.contributions(first, last), changes["member"])
    if history.has_own_rows:
        return attribute(rows)
    is_pruned = first < history.kept_from
    is_long = values["constituent_count"].sum() >= MANY_ROWS
    if is_pruned or (is_long and first > (history.index["final_through"] or date.min)):
        from tcg_indices.audit.input_facts import InputFacts

        # The same atom-days are in files, which are read fifty times as fast as the database.
        with suppress(UserError):
            facts = InputFacts.of(history.home, history.connection)
            attributed = attribute(_read_holdings(history, values, changes, facts))
            if facts.is_unchanged():
                return attributed
    # Rebuilding pruned rows says why it cannot be done.
    return attribute(rows if is_pruned else _read_holdings(history, values, changes))


def _read_holdings(
    history: History, values: pl.DataFrame, changes: pl.DataFrame, files: "InputFacts | None" = None
) -> Iterator[DailyHoldings]:
    """Yield what a card index held on the days of `values`, a few months at a time.

    Prices come from the database or, where `files` is given and up to date, from the home's files.
    Raise `CannotExplain` if days that were pruned from the database are not current in the files.
    """
    days = values["day"].to_list()
    stored = history.stored(days[0], days[-1])
    spells, index_id = stored.spells(), history.index["id"]
    through = files.current_through(history) if files else date.min
    if days[0] < history.kept_from and through < min(days[-1], history.kept_from - DAY):
        raise CannotExplain("The pruned days are not current.")
    others, published = changes["member"].to_numpy(), values["day"].to_numpy()
    whole = Portion(index_id, spells, stored.editions(), others, published, history.terms, through)
    for first, last in (
        split_into_spans(days[0], days[-1], len(whole.members)) if spells.height else ()
    ):
        source = whole.source(first, last)
        rows = read_atom_days(history.connection, source.by_span(), held_by=index_id)
        if files and first <= source.files_through:
            sets = spells.filter(pl.col("first_day") <= last, pl.col("last_day") >= first)["set_id"]
            rows = rows.vstack(files.atom_days(sets.unique(), first, source.files_through))
        eligible = whole.eligible(AtomMatrices(rows, whole.members, first, last))
        yield from whole.on_published_days(whole.held(eligible))


def _round_to_add_up(
    parts: pl.DataFrame, name: str, values: pl.DataFrame, published: str, exact: pl.Expr, slug: str
) -> pl.DataFrame:
    """Round the `exact` parts into a column `name` that sums to the change in `published`.

    The running total is rounded, so each part is within 0.0001 and zero stays zero. Raise
    `CannotExplain` if the unrounded parts do not add up to the change in `exact`.
    """
    unrounded, part = values.select(exact).to_series(), pl.col("exact")
    start, end = values[published][0], values[published][-1]
    if start is None:
        return parts.select(pl.exclude("exact"), part.alias(name), part.alias(f"exact_{name}"))
    if not abs(unrounded[0] + parts["exact"].sum() - unrounded[-1]) <= 1e-9 * unrounded.max():  # type: ignore[operator]
        raise CannotExplain(
            f"The stored contributions of {slug} do not add up to the change of its {published}. "
            f"`tcg-indices verify --index {slug}` names the first day that differs."
        )
    moves = (part != 0).cum_sum()
    total = (
        pl.when(moves == 0)
        .then(start)
        .when(moves == moves.last())
        .then(end)
        .otherwise((unrounded[0] + part.cum_sum()).round(4, "half_away_from_zero"))
    )
    rounded = (total - total.shift(fill_value=start)).round(4) + 0.0
    return parts.select(pl.exclude("exact"), rounded.alias(name), part.alias(f"exact_{name}"))
