"""A home's published tables, as frames."""

import os
import sys
import warnings
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tcg_indices.api.arguments import Day, as_day, as_utc
from tcg_indices.audit.explain import Explanation, explain
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.collection.valuation import through_time, valued
from tcg_indices.queries.exports import TABLES
from tcg_indices.queries.reader import reading
from tcg_indices.queries.search import search
from tcg_indices.queries.tried_basket import tried
from tcg_indices.storage.home import FORMAT, Home


def open_home(path: str | os.PathLike[str] | None = None) -> "Published":
    """Open for reading the home at `path`, else TCG_INDICES_HOME, else .tcg-indices."""
    home = Home.at(path)
    if home.format < FORMAT:
        from tcg_indices.steps.upgrade import upgrade_home

        home = upgrade_home(home, partial(print, file=sys.stderr))
    with reading(home) as reader:
        return Published(home, reader.simulated)


class Published:
    """A read-only view of a home. It holds nothing open, so each call sees the latest state."""

    def __init__(self, home: Home, simulated: bool) -> None:
        """Remember the home and whether its data is simulated, without reading anything."""
        self._home = home
        #: Whether the data is the demo's.
        self.simulated = simulated

    def __repr__(self) -> str:
        return f"<Published in {self._home.path}{' (simulated data)' if self.simulated else ''}>"

    def table(
        self,
        name: str,
        index: str | None = None,
        *,
        first: Day = None,
        last: Day = None,
        as_published_at: datetime | str | None = None,
    ) -> pl.DataFrame:
        """Return the rows that `tcg-indices export` gives, for one index's slug or for all."""
        if name not in TABLES:
            raise InputError(f"{name!r} is not a table. The tables are {', '.join(TABLES)}.")
        first, last = as_day(first) or date.min, as_day(last) or date.max
        if first > last:
            raise InputError(f"The first day, {first}, is after the last, {last}.")
        time = as_utc(as_published_at)
        if time and name != "values":
            raise InputError("as_published_at applies only to `values`.")
        with reading(self._home) as reader:
            export = reader.export(index, first, last, as_published_at=time)
            return reader.marked(export.whole(name))

    def explain(self, index: str, *, first: Day = None, last: Day = None) -> Explanation:
        """Say which members moved an index from `first` to `last`. Default: its latest day."""
        days = as_day(first), as_day(last)
        with reading(self._home) as reader:
            return explain(self._home, reader.connection, index, *days)

    def cards(self, words: str = "") -> pl.DataFrame:
        """Return the printings that match, the best first. With no words, return all."""
        with reading(self._home) as reader:
            printings = (
                search(reader, words).cards if words.strip() else card_details.printings(reader)
            )
            return reader.marked(printings.select(card_details.PRINTING))

    def card(
        self, printing_id: int | str, *, first: Day = None, last: Day = None, history: bool = False
    ) -> pl.DataFrame:
        """Return a printing's latest value in each grade, or with `history` or days each day's."""
        days = as_day(first), as_day(last)
        with reading(self._home) as reader:
            card = card_details.printing(reader, printing_id)
            if history or any(days):
                return reader.marked(card_details.history(reader, card, None, None, *days))
            grades = card_details.grades(reader, card, card_details.sales(reader, card))
            return reader.marked(grades.drop("graded", "confidence"))

    def basket(self, **settings: Any) -> pl.DataFrame:
        """Return the `values` that a basket of these settings would have. Nothing is stored."""
        with reading(self._home) as reader:
            basket = tried(reader, settings)
        for warning in basket.warnings:
            warnings.warn(warning, stacklevel=2)
        return reader.marked(basket.values)

    def value(
        self,
        collection: pl.DataFrame | str | os.PathLike[str],
        *,
        on: Day = None,
        history: bool = False,
        against: str | None = None,
        currency: str | None = None,
    ) -> pl.DataFrame:
        """Value a collection in a frame or a file, as `tcg-indices value` does."""
        given = (
            collection if isinstance(collection, pl.DataFrame) else Path(collection).expanduser()
        )
        with reading(self._home) as reader:
            valuation = valued(reader, given, as_day(on), currency=currency)
            if history or against:
                return reader.marked(through_time(reader, valuation, against))
            return reader.marked(valuation.rows)
