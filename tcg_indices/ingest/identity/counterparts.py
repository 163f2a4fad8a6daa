"""Finds the cards that are both in a fetched set and in one of the user's own."""

from typing import Annotated

import polars as pl

from tcg_indices.domain.names.everyday_words import FIRST_EDITION, SHADOWLESS
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import Printings, Schema
from tcg_indices.ingest.identity import everyday, matching, name_keys, titles

_EDITIONS = {"is_first_edition": FIRST_EDITION, "is_shadowless": SHADOWLESS}
COUNTERPARTS = Schema({"printing_id": pl.Int64(), "counterpart_id": pl.Int64()})
Counterparts = Annotated[pl.DataFrame, COUNTERPARTS]


def find_counterparts(printings: Printings, printing_ids: pl.Series) -> Counterparts:
    """Pair these printings with their counterparts, leaving out those that have none.

    A user's own printing and a fetched one are counterparts if each is the other's only best match,
    so that they are the same card.
    """
    if printing_ids.is_empty() or printings.select(is_fetched().n_unique()).item() < 2:
        return COUNTERPARTS.to_frame()
    wanted = printings.filter(pl.col("printing_id").is_in(printing_ids.implode()))
    like = everyday.find_like_sets(wanted.select("set_name", "game", year=None), printings)
    near = printings.filter(pl.col("set_id").is_in(like["like_sets"].explode().implode()))
    # A counterpart has the same number, and so has any rival for it.
    number = name_keys.number_key(pl.col("card_number"))
    own = near.filter(~is_fetched(), number.is_in(wanted.select(number).to_series().implode()))
    names = _write_as_names(own.filter(number != ""))
    fits = matching.find_every_fit(names, near.filter(is_fetched()))
    pairs = fits.rename({"printing_id": "counterpart_id"}).join(
        names["entry", "printing_id"], "entry"
    )
    distance = pl.col("distance")
    for side in COUNTERPARTS:
        pairs = pairs.filter(distance == distance.min().over(side)).filter(pl.len().over(side) == 1)
    mirrored = pairs.select(printing_id="counterpart_id", counterpart_id="printing_id")
    return pl.concat([pairs.select(*COUNTERPARTS), mirrored]).join(wanted, "printing_id", "semi")


def _write_as_names(printings: Printings) -> pl.DataFrame:
    """Turn printings into card names for the matcher, with their edition flags as words.

    Each has an empty list of `sets`, so it can match only by meaning and not by spelling.
    """
    editions = [pl.when(flag).then(pl.lit(word)) for flag, word in _EDITIONS.items()]
    blanks = dict.fromkeys(["subject", "traits", "year"], pl.lit(None, pl.String))
    names = printings.with_row_index("entry").with_columns(
        finish=pl.concat_str(editions, separator=" ", ignore_nulls=True),
        written_set="set_name",
        sets=pl.lit([], pl.List(pl.Int64)),
        pinned=pl.lit(None, pl.Int64),
        **blanks,
    )
    return titles.tidy(names)
