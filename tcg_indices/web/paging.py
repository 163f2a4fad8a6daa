"""Long lists, a page at a time: numbered for people, and by a cursor for programs."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import polars as pl
from fastapi import HTTPException


@dataclass(frozen=True)
class Page:
    """One numbered page of a list. A number past the last page is a 404."""

    number: int
    size: int
    total: int

    def __post_init__(self) -> None:
        if self.number > self.last:
            raise HTTPException(404, f"There is no page {self.number}: the last is {self.last}.")

    @property
    def last(self) -> int:
        """The number of the last page, which is 1 even when there are no rows."""
        return max(1, -(-self.total // self.size))

    @property
    def skip(self) -> int:
        """The number of rows that come before this page."""
        return (self.number - 1) * self.size

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the slice of the rows that belongs on this page."""
        return rows.slice(self.skip, self.size)


def cut_page(
    pieces: Iterable[pl.DataFrame], offset: int, limit: int
) -> tuple[pl.DataFrame, dict[str, object] | None]:
    """Return a page of rows, and the query of the next page if there is one.

    A dated table carries on from a day, so that its last page costs no more than its first.
    """
    kept, seen, of_that_day = [], 0, 0
    day: date | None = None
    for piece in pieces:
        kept.append(piece.slice(max(0, offset - seen), offset + limit - max(offset, seen)))
        through_next = piece.head(offset + limit + 1 - seen)
        if "as_of_date" in piece and piece.height:
            before, day = day, through_next["as_of_date"][-1]
            earlier = of_that_day if day == before else 0
            of_that_day = earlier + through_next.filter(as_of_date=day).height
        if (seen := seen + piece.height) > offset + limit:
            cursor = {"from": day, "offset": of_that_day - 1} if day else {"offset": offset + limit}
            return pl.concat(kept), dict(cursor)
    return pl.concat(kept), None
