"""A home's published tables, as frames."""

import os
import sys
import warnings
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tcg_indices.api.arguments import Day, to_day, to_utc
from tcg_indices.audit.explain import Explanation, explain
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.collection.valuation import compute_history, value_collection
from tcg_indices.queries.exports import TABLES
from tcg_indices.queries.reader import open_reader
from tcg_indices.queries.search import search
from tcg_indices.queries.tried_basket import compute_basket
from tcg_indices.storage.home import FORMAT, Home


def open_home(path: str | os.PathLike[str] | None = None) -> "Published":
    """Open for reading the home at `path`, else TCG_INDICES_HOME, else .tcg-indices.

    A home that an earlier release wrote is upgraded first.
    """
    home = Home.at(path)
    if home.format < FORMAT:
        from tcg_indices.steps.upgrade import upgrade_home

        home = upgrade_home(home, partial(print, file=sys.stderr))
    with open_reader(home) as reader:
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
        """Return a published table, such as `values`, as `tcg-indices export` gives it.

        `index` limits it to one slug, and `first` and `last` to some days. `as_published_at` gives
        `values` as they were at that time. Raise InputError for an unknown table or index.
        """
        if name not in TABLES:
            raise InputError(f"{name!r} is not a table. The tables are {', '.join(TABLES)}.")
        first, last = to_day(first) or date.min, to_day(last) or date.max
        if first > last:
            raise InputError(f"The first day, {first}, is after the last, {last}.")
        time = to_utc(as_published_at)
        if time and name != "values":
            raise InputError("as_published_at applies only to `values`.")
        with open_reader(self._home) as reader:
            export = reader.export(index, first, last, as_published_at=time)
            return reader.marked(export.whole(name))

    def explain(self, index: str, *, first: Day = None, last: Day = None) -> Explanation:
        """Say which members moved an index from `first` to `last`, and what moved its divisor.

        With neither day, it explains the latest level.
        """
        days = to_day(first), to_day(last)
        with open_reader(self._home) as reader:
            return explain(self._home, reader.connection, index, *days)

    def cards(self, words: str = "") -> pl.DataFrame:
        """Search the printings for these words, best match first. With no words, return all."""
        with open_reader(self._home) as reader:
            printings = (
                search(reader, words).cards
                if words.strip()
                else card_details.read_printings(reader)
            )
            return reader.marked(printings.select(card_details.PRINTING))

    def card(
        self, printing_id: int | str, *, first: Day = None, last: Day = None, history: bool = False
    ) -> pl.DataFrame:
        """Return a printing's latest fair value in each grade.

        With `history`, `first` or `last`, return its daily values instead.
        """
        days = to_day(first), to_day(last)
        with open_reader(self._home) as reader:
            card = card_details.read_printing(reader, printing_id)
            if history or any(days):
                return reader.marked(card_details.read_history(reader, card, None, None, *days))
            grades = card_details.read_grades(reader, card, card_details.read_sales(reader, card))
            return reader.marked(grades.drop("graded", "confidence"))

    def basket(self, **settings: Any) -> pl.DataFrame:
        """Compute the daily levels of a basket with these settings, without storing it.

        A name that matches nothing gives a Python warning.
        """
        with open_reader(self._home) as reader:
            basket = compute_basket(reader, settings)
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
        """Value each row of a collection, given as a frame or a file, on a day or the latest.

        With `history`, or an index's slug as `against`, return the collection's daily value
        instead. `currency` converts the amounts.
        """
        frame_or_path = (
            collection if isinstance(collection, pl.DataFrame) else Path(collection).expanduser()
        )
        with open_reader(self._home) as reader:
            valuation = value_collection(reader, frame_or_path, to_day(on), currency=currency)
            if history or against:
                return reader.marked(compute_history(reader, valuation, against))
            return reader.marked(valuation.rows)
