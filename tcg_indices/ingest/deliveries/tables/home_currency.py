"""Keeps a home's card prices in the currency of its settings.

Prices are stored converted. The table `originals` holds what each was before, by its day and its
converted amount, so it needs no care when a price moves to another printing or set.
"""

from datetime import date, timedelta

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.exchange import MOST_DAYS_CARRIED
from tcg_indices.domain.groups import OF_ONE_SET
from tcg_indices.domain.schemas import Originals
from tcg_indices.ingest.converting import PRICES, Conversion
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables import dated_rows
from tcg_indices.ingest.source import Source
from tcg_indices.storage.files.inputs import EVERY_SET
from tcg_indices.storage.files.rates import load_rates


def convert(draft: Draft, source: Source) -> Source:
    """Return the source with its card prices in the settings' currency, if the settings give one.

    The original amounts are stored in the draft. Stored prices are first converted again where that
    currency or its rates have changed.
    """
    if not (target := draft.manifest.settings.currency):
        return source
    follow_settings(draft)
    if not PRICES.keys() & source.tables.keys():
        return source
    unnamed = draft.manifest.unnamed_currency or target
    conversion = Conversion(load_rates(draft.stored.files), target, unnamed)
    source, originals = conversion.convert_source(source)
    _store_originals(draft, originals)
    return source


def follow_settings(draft: Draft) -> None:
    """Convert the draft's stored prices again if the settings' currency, or a day's rate, is new.

    That adds a note. A change of currency raises InputError if cards have final days.
    """
    manifest, stored = draft.manifest, draft.manifest.currency
    if not (target := manifest.settings.currency):
        return
    manifest.currency = target
    if stored and stored != target and any(map(draft.has_rows, PRICES)):
        _refuse_final_days(draft, stored, target)
        manifest.unnamed_currency = manifest.unnamed_currency or stored
        _convert_again(draft, stored, date.min)
        draft.notes.append(f"The stored prices are converted from {stored} to {target}.")
    elif first := _find_first_outdated(draft, target):
        _convert_again(draft, target, first)
        draft.notes.append(f"Prices from {first} on are converted again, at newer exchange rates.")


def _refuse_final_days(draft: Draft, stored: str, target: str) -> None:
    """Raise if cards have final days, from whose prices a level would jump by the exchange rate."""
    of_cards = draft.groups.filter(pl.col("kind").is_in([*OF_ONE_SET, "basket"]))
    final = draft.final_days.join(of_cards, "key", "semi")
    if first := final.select(pl.min("first_day")).item():
        raise InputError(
            f"The settings ask for {target}, and this home has final levels in {stored}. To "
            f'compute them all again in {target}, run with --reopen {first} --reason "why". Or '
            f"keep {target} in another home."
        )


def _find_first_outdated(draft: Draft, target: str) -> date | None:
    """Return the first recent day whose prices convert differently at today's rates, or None."""
    originals = draft.segments("originals", EVERY_SET)
    if not originals.listed:
        return None
    # A rate is carried for only so long, and a later price would have brought this check about.
    recent = originals.read(originals.listed[-1].last - timedelta(MOST_DAYS_CARRIED))
    now = Conversion(load_rates(draft.stored.files), target, target).convert_originals(recent)
    first: date | None = recent.filter(pl.col("price") != now).select(pl.min("day")).item()
    return first


def _convert_again(draft: Draft, stored_in: str, first: date) -> None:
    """Convert the draft's stored prices from a day on to its currency, and store their originals.

    Each is converted from its original amount if it has one, and else from `stored_in`.
    """
    target = draft.manifest.currency or stored_in
    conversion = Conversion(load_rates(draft.stored.files), target, stored_in)
    earlier = draft.segments("originals", EVERY_SET)
    originals = [earlier.table.schema.to_frame()]
    for table, (day, amount) in PRICES.items():
        for shard in list(draft.manifest.segments.get(table, {})):
            for segment in [s for s in draft.segments(table, shard).listed if s.last >= first]:
                days = max(first, segment.first), segment.last
                stored = draft.add_originals(draft.segments(table, shard).read(*days), day, amount)
                before = stored.with_columns(pl.coalesce("original", amount).alias(amount))
                converted, new_originals = conversion.convert_rows(before.drop("original"), table)
                # A fair value is overwritten by its key, but a sale may have none.
                dropped = pl.col(day).is_between(*days) if table == "sales" else None
                dated_rows.take(draft, table, converted, dropped)
                originals.append(new_originals.with_columns(set_id=pl.lit(0, pl.Int64)))
    earlier.replace(first, date.max, pl.concat(originals).unique().sort(pl.all()))
    draft.put_segments(EVERY_SET, earlier)


def _store_originals(draft: Draft, originals: Originals) -> None:
    """Add prices' amounts from before their conversion to the draft's table `originals`."""
    if originals.is_empty():
        return
    segments, day = draft.segments("originals", EVERY_SET), pl.col("day")
    days = originals.select(day.min(), last=day.max()).row(0)
    stored = segments.read(*days)
    both = pl.concat([stored, originals.with_columns(set_id=pl.lit(0, pl.Int64))]).unique()
    if both.height > stored.height:
        segments.replace(days[0], days[1], both.sort(pl.all()))
        draft.put_segments(EVERY_SET, segments)
