"""Gives a database the atom-days behind final contributions, when it lacks or may lack them."""

from collections.abc import Iterator
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.engine.market import Market
from tcg_indices.steps.final.final_tables import FINAL_MARKET
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.storage.sql import contributions
from tcg_indices.storage.sql.contributions import SET_BLOCK, block_column


def restore_editions(
    connection: sa.Connection, groups: StoredGroups, first: date, last: date
) -> Iterator[pl.DataFrame]:
    """Yield the rows of `tcg_index_editions` that give the groups' contributions on final days.

    Where today's inputs still match what was published, they point at the current atom-days.
    Elsewhere the published ones are first inserted, as new editions.
    """
    calculation, group, final = groups.calculation, groups.group, groups.final
    assert calculation is not None
    readers = groups.all_indices.join(final.sets, "key").select("index_id", "set_id")
    for start, end in calculation.blocks(first, last):
        for shard in final.sets["shard"].unique().sort():
            published = final.market(shard, start, end)
            digests = _hash_blocks(published)
            is_unchanged = [*SET_BLOCK, "digest"]
            same = digests.join(
                _hash_blocks(calculation.current_market(shard, start, end)), is_unchanged
            )
            shared = contributions.read_current_editions(connection, same["set_id"], start, end)
            shared = shared.join(same, SET_BLOCK, "semi").with_columns(counts_one=True)
            changed = published.with_columns(block_column("day")).join(shared, SET_BLOCK, "anti")
            rewritten = contributions.write_ended_editions(connection, _as_atom_days(changed)).join(
                digests, SET_BLOCK
            )
            # The copies stand in both columns, so only `price` could count them wrongly.
            is_counted = pl.col("counts_one") | (group.weighting != "price")
            yield (
                pl.concat([shared, rewritten], how="diagonal")
                .join(readers, "set_id")
                .select(
                    *["index_id", *SET_BLOCK, "edition"],
                    first_day=pl.max_horizontal("first_day", start),
                    last_day=end,
                    carry_days=pl.lit(group.carry_days, pl.Int64),
                    weighting=pl.when(is_counted)
                    .then(pl.lit(group.weighting))
                    .otherwise(pl.lit("market_cap")),
                )
            )


def _hash_blocks(market: Market) -> pl.DataFrame:
    """Return a hash, `digest`, of the rows of each set and 32-day block.

    `counts_one` says whether every population in it is 1.
    """
    hashes = market.select(FINAL_MARKET.schema.names()).cast(FINAL_MARKET.schema).hash_rows()
    return (
        market.with_columns(block_column("day"), digest=hashes)
        .group_by(SET_BLOCK)
        .agg(pl.col("digest").bitwise_xor(), counts_one=(pl.col("population") == 1).all())
    )


def _as_atom_days(market: Market) -> pl.DataFrame:
    """Add the atom-day columns to a published market, giving every price an age of 0."""
    return market.with_columns(fair_value="price", sales="population", age=0)
