"""Cuts long lists into pages: numbered for people, and by a cursor for programs."""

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
        """Raise a 404 if the page's number is past the last page."""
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

    def cut(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the slice of the rows that belongs on this page."""
        return rows.slice(self.skip, self.size)


def cut_page(
    pieces: Iterable[pl.DataFrame], offset: int, limit: int
) -> tuple[pl.DataFrame, dict[str, object] | None]:
    """Return `limit` rows from `offset` on, and the next page's query parameters or None.

    For rows with an `as_of_date`, the next page starts `from` a day, so that the last page costs no
    more than the first.
    """
    slices, rows_read, of_that_day = [], 0, 0
    day: date | None = None
    for piece in pieces:
        slices.append(
            piece.slice(max(0, offset - rows_read), offset + limit - max(offset, rows_read))
        )
        through_next = piece.head(offset + limit + 1 - rows_read)
        if "as_of_date" in piece and piece.height:
            before, day = day, through_next["as_of_date"][-1]
            earlier = of_that_day if day == before else 0
            of_that_day = earlier + through_next.filter(as_of_date=day).height
        if (rows_read := rows_read + piece.height) > offset + limit:
            cursor = {"from": day, "offset": of_that_day - 1} if day else {"offset": offset + limit}
            return pl.concat(slices), dict(cursor)
    return pl.concat(slices), None
