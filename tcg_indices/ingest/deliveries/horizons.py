"""Moves the last day that is computed, and the last day on which cards have fair values.

The two differ when token quotes or a schedule have gone further than card prices. Cards then still
rebalance up to the horizon, and have no level after their own.
"""

from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY, EPOCH, today
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import TOKENS
from tcg_indices.ingest.deliveries.draft import Draft


def move_horizons(draft: Draft, through: date | None, requested: date | None) -> None:
    """Move the draft's last day to compute forward, to `through` or else to the last priced day.

    The cards' horizon follows as far as cards are priced, or to the day that a person `requested`.
    Neither moves back. Raises InputError for a `through` before 1970 or over a year ahead.
    """
    manifest = draft.manifest
    if through and not EPOCH <= through <= today() + 366 * DAY:
        raise InputError(
            f"--through {through} is before 1970 or more than a year ahead. Only `undo` moves "
            "the horizon back, so check the date."
        )
    if through and manifest.horizon and through < manifest.horizon:
        draft.notes.append(f"The horizon stays at {manifest.horizon}: only `undo` moves it back.")
    last = pl.col("last_day")
    last_price, last_card_price = draft.markets.select(
        last.max(), cards=last.filter(pl.col("key") != TOKENS).max()
    ).row(0)
    manifest.horizon = max(filter(None, [through or last_price, manifest.horizon]), default=None)
    reached = max(filter(None, [manifest.card_horizon, last_card_price, requested]))
    manifest.card_horizon = min(reached, manifest.horizon or date.min)


def outdate_cards_between_horizons(draft: Draft) -> None:
    """Put cards out of date on the computed days between their old horizon and their new one."""
    before, new = draft.before.manifest, draft.manifest.card_horizon
    last_alike = min(before.card_horizon, new)
    computed = min(before.horizon or date.min, draft.manifest.horizon or date.min)
    if new != before.card_horizon and last_alike < computed:
        cards = draft.markets.filter(pl.col("key") != TOKENS)
        draft.outdate(cards["key"], last_alike + DAY, "new days")
