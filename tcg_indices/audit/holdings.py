"""What an index held, as matrices with a line per member and a column per day."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

Array = NDArray[Any]
#: Each day but the last, and each but the first: the two sides of the links.
BEFORE, AFTER = np.s_[:, :-1], np.s_[:, 1:]
_BY_DAY = ["days", "price", "units", "copies", "confidence"]


class DailyHoldings(NamedTuple):
    """One index's prices and units, as matrices with a line per member and a column per day."""

    members: Array
    days: Array
    #: Tokens are counted in their original unit, so that no redenomination shows.
    price: Array
    #: NaN where a member is not active. The other matrices then say nothing.
    units: Array
    copies: Array
    confidence: Array
    #: How many of that day's tokens an original one had become. Cards have none.
    split: Array | None = None
    #: Whether the first day only repeats the last one of the block before.
    continued: bool = False

    @classmethod
    def of(cls, rows: pl.DataFrame, others: pl.Series) -> "DailyHoldings":
        """Lay out a row per `day` and active `member` as matrices of members by days.

        The members in `others` get a line too, even if they have no rows.
        """
        members = pl.concat([rows["member"], others]).unique().sort().to_numpy()
        days = rows["day"].unique().sort().to_numpy()
        cells = members.searchsorted(rows["member"].to_numpy()), days.searchsorted(rows["day"])

        def lay_out(name: str, missing: float) -> Array:
            """Return one column as a matrix of members by days, with `missing` in the gaps."""
            matrix = np.full((len(members), len(days)), missing)
            matrix[cells] = rows[name].to_numpy()
            return matrix

        when_missing = {"price": 0.0, "units": np.nan, "population": 0.0, "confidence": 0.0}
        price, units, copies, confidence = (lay_out(*column) for column in when_missing.items())
        return cls(members, days, price, units, copies, confidence, lay_out("split", 1.0))

    def on(self, columns: Array) -> "DailyHoldings":
        """Return only the days at these column positions, for holdings of cards."""
        parts = {name: getattr(self, name).take(columns, axis=-1) for name in _BY_DAY}
        return self._replace(**parts)

    def after(self, day: "DailyHoldings") -> "DailyHoldings":
        """Return these card holdings with `day`, the same members' previous day, put in front."""
        parts = {name: np.hstack([getattr(day, name), getattr(self, name)]) for name in _BY_DAY}
        return DailyHoldings(self.members, **parts, continued=True)


class UnitChanges(NamedTuple):
    """What rebalances set at the close of the `days` that they used. NaN units remove a member."""

    members: Array
    days: Array
    price: Array
    units: Array

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "UnitChanges":
        """Take the changes from a frame's `member`, `day`, `price` and `units` columns."""
        return cls(*(rows[name].to_numpy() for name in ("member", "day", "price", "units")))

    def within(self, held: DailyHoldings) -> tuple["UnitChanges", tuple[Array, Array]]:
        """Return the changes that fall on the members and days of `held`, and their cells."""
        lines = held.members.searchsorted(self.members).clip(max=len(held.members) - 1)
        columns = held.days.searchsorted(self.days).clip(max=len(held.days) - 1)
        here = (held.members[lines] == self.members) & (held.days[columns] == self.days)
        return UnitChanges(*(column[here] for column in self)), (lines[here], columns[here])


def apply_rebalances(held: DailyHoldings, changes: UnitChanges) -> tuple[Array, Array]:
    """Return the matrices of prices and units at each day's close, after any rebalance."""
    changes, cells = changes.within(held)
    price, units = held.price.copy(), held.units.copy()
    price[cells], units[cells] = changes.price, changes.units
    return price, units


def find_jumps(
    held: DailyHoldings, closing_price: Array, closing_units: Array, values: pl.DataFrame
) -> Array:
    """Flag, by member and day, prices that moved by a factor of `max_price_jump` or more.

    The level leaves those moves out. The limit is that day's in `values`, and may be unset. The
    matrix has no column for the first day.
    """
    if values["max_price_jump"].null_count() == values.height:
        return np.zeros_like(held.price[AFTER], bool)
    days = pl.DataFrame({"day": held.days[1:]}).join(values, "day", "left", maintain_order="left")
    least = days["max_price_jump"].fill_null(np.inf).to_numpy() * (1 - 1e-9)
    ratio = held.price[AFTER] / closing_price[BEFORE]
    is_in_both = ~np.isnan(closing_units[BEFORE] + held.units[AFTER])
    jumped: Array = is_in_both & ((ratio >= least) | (1 / ratio >= least))
    return jumped


def lay_out_blocks(blocks: Iterable[pl.DataFrame], others: pl.Series) -> Iterator[DailyHoldings]:
    """Yield each block of contribution rows as matrices of members by days.

    Each block after the first begins with the last day of the one before.
    """
    last_day: list[pl.DataFrame] = []
    for block in blocks:
        yield DailyHoldings.of(pl.concat([*last_day, block]), others)._replace(
            continued=bool(last_day)
        )
        last_day = [block.filter(pl.col("day") == pl.col("day").max())]


def zero_nans(units: Array) -> Array:
    """Replace each NaN with zero."""
    return np.where(np.isnan(units), 0.0, units)


def sum_by_day(units: Array, price: Array) -> Array:
    """Return each day's sum of units × price."""
    sums: Array = np.einsum("md,md->d", units, price)
    return sums
