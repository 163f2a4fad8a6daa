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


class Holdings(NamedTuple):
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
    def of(cls, rows: pl.DataFrame, others: pl.Series) -> "Holdings":
        """Lay out a row per `day` and active `member` as matrices. The `others` get lines too."""
        members = pl.concat([rows["member"], others]).unique().sort().to_numpy()
        days = rows["day"].unique().sort().to_numpy()
        cells = members.searchsorted(rows["member"].to_numpy()), days.searchsorted(rows["day"])

        def matrix(name: str, missing: float) -> Array:
            found = np.full((len(members), len(days)), missing)
            found[cells] = rows[name].to_numpy()
            return found

        others_are = {"price": 0.0, "units": np.nan, "population": 0.0, "confidence": 0.0}
        price, units, copies, confidence = (matrix(*named) for named in others_are.items())
        return cls(members, days, price, units, copies, confidence, matrix("split", 1.0))

    def on(self, columns: Array) -> "Holdings":
        """Return these card holdings on some of their days."""
        parts = {name: getattr(self, name).take(columns, axis=-1) for name in _BY_DAY}
        return self._replace(**parts)

    def after(self, day: "Holdings") -> "Holdings":
        """Return these card holdings with the same members' day before in front."""
        parts = {name: np.hstack([getattr(day, name), getattr(self, name)]) for name in _BY_DAY}
        return Holdings(self.members, **parts, continued=True)


class Changes(NamedTuple):
    """What rebalances set at the close of the `days` that they used. NaN units remove a member."""

    members: Array
    days: Array
    price: Array
    units: Array

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Changes":
        """Take the changes from a frame's `member`, `day`, `price` and `units` columns."""
        return cls(*(rows[name].to_numpy() for name in ("member", "day", "price", "units")))

    def within(self, held: Holdings) -> tuple["Changes", tuple[Array, Array]]:
        """Return the changes to these holdings' members on their days, and the cell of each."""
        lines = held.members.searchsorted(self.members).clip(max=len(held.members) - 1)
        columns = held.days.searchsorted(self.days).clip(max=len(held.days) - 1)
        here = (held.members[lines] == self.members) & (held.days[columns] == self.days)
        return Changes(*(column[here] for column in self)), (lines[here], columns[here])


def apply_rebalances(held: Holdings, changes: Changes) -> tuple[Array, Array]:
    """Return the prices and units at each day's close, after any rebalance that used the day."""
    changes, cells = changes.within(held)
    price, units = held.price.copy(), held.units.copy()
    price[cells], units[cells] = changes.price, changes.units
    return price, units


def find_jumps(
    held: Holdings, closing_price: Array, closing_units: Array, values: pl.DataFrame
) -> Array:
    """Mark the members that each link leaves out, under the `max_price_jump` of its later day."""
    if values["max_price_jump"].null_count() == values.height:
        return np.zeros_like(held.price[AFTER], bool)
    days = pl.DataFrame({"day": held.days[1:]}).join(values, "day", "left", maintain_order="left")
    least = days["max_price_jump"].fill_null(np.inf).to_numpy() * (1 - 1e-9)
    ratio = held.price[AFTER] / closing_price[BEFORE]
    is_in_both = ~np.isnan(closing_units[BEFORE] + held.units[AFTER])
    jumped: Array = is_in_both & ((ratio >= least) | (1 / ratio >= least))
    return jumped


def from_rows(blocks: Iterable[pl.DataFrame], others: pl.Series) -> Iterator[Holdings]:
    """Turn blocks of contribution rows into holdings, each with the day before it in front."""
    last_day: list[pl.DataFrame] = []
    for block in blocks:
        yield Holdings.of(pl.concat([*last_day, block]), others)._replace(continued=bool(last_day))
        last_day = [block.filter(pl.col("day") == pl.col("day").max())]


def or_zero(units: Array) -> Array:
    """Replace each NaN with zero."""
    return np.where(np.isnan(units), 0.0, units)


def sum_by_day(units: Array, price: Array) -> Array:
    """Return each day's sum of units × price."""
    found: Array = np.einsum("md,md->d", units, price)
    return found
