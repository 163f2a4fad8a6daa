"""Keeps today's timed quotes out of the closes until 12:00 UTC has passed."""

from dataclasses import replace
from datetime import date, datetime, time
from typing import cast

import polars as pl

from tcg_indices.domain import calendar
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.schemas import QUOTES, Quotes
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.source import Source, Table
from tcg_indices.storage.files.manifest import RememberedSource

NOON = time(12)


def set_aside(draft: Draft, source: Source) -> Source:
    """Return the source without the timed quotes of a day whose 12:00 UTC is still to come.

    Those go into the draft's `early_quotes`, with a note. A quote dated after tomorrow stays in the
    source, like any price in the future.
    """
    if (table := source.tables.get("quotes")) is None:
        return source
    moment, day, rows = calendar.now(), pl.col("as_of_date"), table.rows_of(table.sets)
    is_open = (day.dt.combine(NOON) > moment) & (day <= moment.date() + DAY)
    is_early = is_open & pl.col("quoted_at").is_not_null()
    if (early := rows.filter(is_early)).is_empty():
        return source
    draft.early_quotes = early.select(QUOTES.names())
    draft.notes.append(
        f"quotes: {early.height:,} of {early.select(day.min()).item()} are not stored. Until 12:00 "
        "UTC has passed, a day's timed quotes give indicative levels only."
    )
    remaining, ids = replace(Table.of(rows.remove(is_early)), days=table.days), source.token_ids
    return replace(
        source,
        tables=source.tables | {"quotes": remaining},
        token_ids=None if ids is None else ids.join(early, ["as_of_date", "symbol"], "anti"),
    )


def read_again_at_noon(source: RememberedSource, early: Quotes) -> None:
    """Mark the source to be read again at 12:00 UTC of these quotes' first day, changed or not.

    With no quotes, it does nothing.
    """
    if early.is_empty():
        return
    days = early["as_of_date"].unique()
    source.read_again_at = datetime.combine(cast(date, days.min()), NOON)
    if "quotes" in source.cursor:
        source.cursor["quotes"].update(dict.fromkeys(map(str, days), ""))
