"""Who moved a level, in points, and what moved its divisor."""

from dataclasses import dataclass
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.history import DAY, History
from tcg_indices.audit.links import ROW, closes, links, listed
from tcg_indices.audit.names import named
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.queries.exports import Export
from tcg_indices.storage import database
from tcg_indices.storage.home import Home

CAUSES = ["population", "confidence", "members skipped", "members returned", "rebalance"]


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
    #: `printing_id`, `grader`, `grade`, `symbol`, `name`, `points` and `exact_points`, largest move
    #: first. `points` have four decimals and sum to `change`. A benchmark is its own one member.
    members: pl.DataFrame
    #: `cause`, `change` and `exact_change`, a row for each of `CAUSES`. Empty for a benchmark.
    divisor_changes: pl.DataFrame
    simulated: bool

    @property
    def change(self) -> float:
        return round(self.end_level - self.start_level, 4)


def explain(
    home: Home,
    connection: sa.Connection,
    slug: str,
    first: date | None = None,
    last: date | None = None,
) -> Explanation:
    """Explain the moves of the days `first` to `last`.

    With neither, the latest published day; with only `first`, up to the latest; with only `last`,
    that one day.
    """
    history = History(home, connection, Export(connection, slug).indices.row(0, named=True))
    values = _values(history, first, last)
    start, end = values.row(0, named=True), values.row(-1, named=True)
    if history.is_benchmark:
        moved = pl.DataFrame({"member": [0], "exact": [end["exact_value"] - start["exact_value"]]})
        causes = pl.DataFrame(schema={"cause": pl.String, "exact": pl.Float64})
    else:
        moved, causes = _attributed(history, values)
    moved = moved.sort(pl.col("exact").abs(), "member", descending=[True, False])
    points = _in_four_decimals(moved, "points", values, "value", pl.col("exact_value"), slug)
    divisor = pl.col("exact_aggregate") / pl.col("exact_value")
    members = named(history, points)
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
        _in_four_decimals(causes, "change", values, "divisor", divisor, slug),
        database.is_simulated(connection),
    )


def _values(history: History, first: date | None, last: date | None) -> pl.DataFrame:
    """The published rows of the days asked for, after the one that they start from."""
    slug, latest = history.index["slug"], history.published_before(date.max)
    if latest is None:
        raise NothingToExplain(f"{slug} has not begun: no day has had enough eligible members.")
    if first and last and first > last:
        raise NothingToExplain(f"The first day, {first}, is after the last, {last}.")
    first, last = first or last or latest, last or max(first or latest, latest)
    values = history.values(history.published_before(first) or first, last)
    if not (values["day"] >= first).any():
        days = f"on {first}" if first == last else f"from {first} to {last}"
        hint = (
            f"The last level before is of {values['day'][0]}."
            if values.height
            else f"It begins on {history.index['inception_date']}."
        )
        raise NothingToExplain(f"{slug} published no level {days}. {hint}")
    return values


def _attributed(history: History, values: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Unrounded: each member's points, and each cause's change of the divisor."""
    first, last = values["day"][0], values["day"][-1]
    if first < last and history.events_through < last - DAY:
        raise CannotExplain(
            f"The rebalances of {history.index['slug']} are behind its levels. These days can be "
            "explained once `tcg-indices run` has caught up."
        )
    events, units = history.events(first, last - DAY), history.rebalance_units(first, last - DAY)
    levels = values.select("day", level="exact_value", level_before=pl.col("exact_value").shift())
    moved = pl.DataFrame(schema={"member": pl.Int64, "exact": pl.Float64})
    causes = [pl.DataFrame(dict.fromkeys(CAUSES, 0.0))]
    previous: list[pl.DataFrame] = []
    for block in history.contributions(first, last) if first < last else ():
        rows = pl.concat([*previous, block])
        days = rows["day"].unique().sort()
        previous = [rows.filter(day=days[-1])]
        closing = closes(rows, events, units)
        pairs = links(rows, closing, days).join(levels, "day")
        moved = pl.concat([moved, _points(pairs)]).group_by("member").sum()
        causes += [
            _between_days(pairs, _swapped_in_pauses(events, levels)),
            _at_closes(
                rows, closing, levels.filter(pl.col("day").is_in(days.head(-1).implode())), events
            ),
        ]
    totals = pl.concat(causes, how="diagonal").sum()
    return moved, totals.unpivot(variable_name="cause", value_name="exact")


def _points(pairs: pl.DataFrame) -> pl.DataFrame:
    held, price, before = pl.col("units_before"), pl.col("price"), pl.col("price_before")
    lower = (held * before).sum().over("day")
    # A price that is the same but for a redenomination's rounding has not moved.
    moves = (lower > 0) & ~price.is_close(before, rel_tol=1e-14)
    points = pl.when(moves).then(pl.col("level_before") * held * (price - before) / lower)
    return pairs.drop_nulls(["units", "units_before"]).select("member", exact=points.otherwise(0.0))


def _at_closes(
    rows: pl.DataFrame, closing: pl.DataFrame, levels: pl.DataFrame, events: pl.DataFrame
) -> pl.DataFrame:
    """What the rebalances that used these days did to the divisor."""
    rebalanced = levels.join(events, "day", "semi")
    both = closing.join(rebalanced, "day", "semi").join(
        rows.join(rebalanced, "day", "semi"), ROW, "full", suffix="_before", coalesce=True
    )
    after, before = (pl.col(f"units{end}") * pl.col(f"price{end}") for end in ("", "_before"))
    change = (after.fill_null(0) - before.fill_null(0)) / pl.col("level")
    return both.join(rebalanced, "day").select(rebalance=change.sum())


def _swapped_in_pauses(events: pl.DataFrame, levels: pl.DataFrame) -> pl.DataFrame:
    """Members that a rebalance on a paused day added or removed, by the day that this shows."""
    paused = events.join(levels, "day", "anti", maintain_order="left").drop("day")
    shown = paused.join_asof(levels, left_on="as_of_date", right_on="day", strategy="forward")
    swaps = pl.concat(listed(shown, column) for column in ("added", "removed"))
    return swaps.select(*ROW, swapped=True).unique()


def _between_days(pairs: pl.DataFrame, swapped: pl.DataFrame) -> pl.DataFrame:
    """Walk each member's units from one close to the next day: population, confidence, the rest."""
    units, before = pl.col("units"), pl.col("units_before")
    worth = pl.col("price") / pl.col("level")
    confidence = pl.col("confidence") / pl.col("confidence_before")
    # Null for a member that was just added: its first change of units counts to the rebalance.
    populated = before * (pl.col("population") / pl.col("population_before"))
    trusted = (
        pl.when(pl.col("confidence_before") == 0)
        .then(units)
        .otherwise(populated * confidence.sqrt())
    )
    explained = pl.coalesce(trusted, before)
    rest = pl.when(~units.is_close(explained, rel_tol=1e-12)).then((units - explained) * worth)
    left = pl.when(units.is_null()).then(-before * pl.col("price_before") / pl.col("level_before"))
    came = pl.when(before.is_null()).then(units * worth)
    is_swap = pl.col("swapped").is_not_null()
    changes = [
        (populated - before) * worth,
        (trusted - populated) * worth,
        left.filter(~is_swap),
        came.filter(~is_swap),
        pl.coalesce(rest, pl.when(is_swap).then(pl.coalesce(left, came))),
    ]
    return pairs.join(swapped, ROW, "left").select(
        change.sum().alias(cause) for cause, change in zip(CAUSES, changes, strict=True)
    )


def _in_four_decimals(
    parts: pl.DataFrame, name: str, values: pl.DataFrame, published: str, exact: pl.Expr, slug: str
) -> pl.DataFrame:
    """Round the `exact` parts so that they lead from the first published figure to the last.

    It is the running total that is rounded. So each part is within 0.0001, and zero stays zero.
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
