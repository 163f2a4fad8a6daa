"""Keeps a draft's tables of shards and markets: where each set is, and when it has prices."""

from datetime import date

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.calendar import DAY, today
from tcg_indices.domain.groups import MARKETS, TOKENS, Markets
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.storage.files.inputs import is_priced_by_sales
from tcg_indices.storage.files.segments import Segments, is_among

#: New sets join the last shard until it has so many printings, or so many sets.
PRINTINGS_PER_SHARD, SETS_PER_SHARD = 50_000, 1_000
SUPPLIED = ["graded_is_supplied", "raw_is_supplied"]


def assign_shards(draft: Draft) -> None:
    """Give each of the draft's new sets a shard: the last until it is full, then new ones."""
    shards, sizes = draft.table("shards"), draft.printings["set_id"].value_counts()
    new = sizes.join(shards, "set_id", "anti").sort("set_id")
    if new.is_empty():
        return
    number = shards.select(pl.col("shard").cast(pl.Int64).max()).item() or 0
    room = pl.max_horizontal(pl.col("count") / PRINTINGS_PER_SHARD, 1 / SETS_PER_SHARD)
    taken = sizes.join(shards.filter(shard=str(number)), "set_id").select(room.sum()).item()
    place = (min(taken, 1) + room.cum_sum() - room + 1e-9).floor().cast(pl.Int64)
    added = new.select("set_id", shard=(number + place).cast(pl.String))
    draft.put("shards", pl.concat([shards, added]))


def list_supplied_sets(draft: Draft) -> pl.DataFrame:
    """Return each set with supplied fair values, and whether any are graded and any are raw."""
    atoms = draft.census.filter(pl.col("fair_value") > 0).select("printing_id", "grader")
    is_raw = pl.col("grader") == RAW
    return (
        atoms.join(draft.printings.select("printing_id", "set_id"), "printing_id")
        .group_by("set_id")
        .agg(graded_is_supplied=(~is_raw).any(), raw_is_supplied=is_raw.any())
    )


def update_markets(draft: Draft) -> None:
    """Update each market's shard and first and last days in the draft, once all rows are taken.

    A set that changes between supplied values and values from sales is marked for recomputing.
    """
    known, is_of_cards = draft.markets, pl.col("key") != TOKENS
    repriced = pl.concat(
        [known.select("set_id", "key", day="first_day").clear(), *draft.repriced], how="diagonal"
    )
    firsts = pl.concat([known, repriced.rename({"day": "first_day"})], how="diagonal")
    markets = (
        firsts.group_by("key", "set_id")
        .agg(pl.min("first_day"))
        .join(known.drop("set_id", "shard", "first_day", *SUPPLIED), "key", "left")
        .join(draft.table("shards"), "set_id", "left")
        .join(list_supplied_sets(draft), "set_id", "left")
        .with_columns(
            pl.col(SUPPLIED).fill_null(False) & is_of_cards,
            shard=pl.when(is_of_cards).then("shard").otherwise(pl.lit(TOKENS)),
        )
        .select(MARKETS.names())
    )
    # Its sales now price it, or no longer do.
    flipped = known.join(markets, ["key", *SUPPLIED], "anti")
    if flipped.height:
        sold = draft.rows("sales", flipped["set_id"], columns=["set_id"])
        draft.outdate(flipped.join(sold, "set_id", "semi")["key"], date.min, "fair values changed")
    is_due = pl.col("key").is_in(pl.concat([repriced["key"], flipped["key"]]).implode())
    due = markets.filter(is_due | pl.col("last_day_ahead").is_not_null())
    for (shard,), own in due.partition_by("shard", as_dict=True).items():
        markets = markets.update(_find_last_days(draft, shard, own), "key", include_nulls=True)
    is_new = markets.height > known.height
    if is_new or draft.manifest.segments.get("population") != draft.before.manifest.segments.get(
        "population"
    ):
        snapshots = draft.rows("population", columns=["set_id", "as_of_date"])
        latest = snapshots.group_by("set_id").agg(last_snapshot=pl.max("as_of_date"))
        markets = markets.drop("last_snapshot").join(latest, "set_id", "left")
        markets = markets.with_columns(pl.when(is_of_cards).then("last_snapshot"))
    draft.put("markets", markets.sort("key"))
    draft.repriced.clear()


def _find_last_days(draft: Draft, shard: str, markets: Markets) -> pl.DataFrame:
    """Return each market's `key`, `last_day` priced up to tomorrow, and later `last_day_ahead`."""
    if shard == TOKENS:
        days = _read_latest_days(draft.segments("quotes", shard), markets["set_id"])
    else:
        sales, ids = draft.segments("sales", shard), markets["set_id"]
        supplied = markets.filter(pl.any_horizontal(SUPPLIED))["set_id"]
        days = [
            *_read_latest_days(draft.segments("fair_value", shard), supplied),
            *_read_latest_days(sales, ids, is_priced_by_sales(markets)),
        ]
    day, has_come = pl.col("day"), pl.col("day") <= today() + DAY
    every = pl.concat([markets.select("set_id", day="last_day").clear(), *days])
    latest = every.group_by("set_id").agg(
        last_day=day.filter(has_come).max(), last_day_ahead=day.filter(~has_come).max()
    )
    return markets.select("key", "set_id").join(latest, "set_id", "left").drop("set_id")


def _read_latest_days(segments: Segments, ids: pl.Series, *where: pl.Expr) -> list[pl.DataFrame]:
    """Read these sets' priced days from the newest file back, until each has one up to tomorrow."""
    pieces, name = [], segments.table.day
    for segment in reversed(segments.listed):
        if ids.is_empty():
            break
        tests = is_among("set_id", ids), *where
        rows = segments.read(segment.first, segment.last, *tests, columns=["set_id", name])
        pieces.append(rows.unique().rename({name: "day"}))
        settled = pieces[-1].filter(pl.col("day") <= today() + DAY)["set_id"]
        ids = ids.filter(~ids.is_in(settled.implode()))
    return pieces
