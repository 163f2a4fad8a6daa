"""Verifying an index that stores contribution rows of its own."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.audit import replay
from tcg_indices.audit.checks import member_checks, row_checks
from tcg_indices.audit.checks.differences import Difference
from tcg_indices.audit.holdings import Changes, from_rows
from tcg_indices.audit.index_batch import Batch
from tcg_indices.audit.input_facts import check_pauses
from tcg_indices.audit.reach import CATCH_UP, Reach
from tcg_indices.steps.groups.rebuild import CannotRebuild


def walk_own_rows(batch: Batch, reach: Reach) -> None:
    """Check one index's contribution rows, and add its sums and faults to the batch."""
    history, found = reach.history, list(_check_pauses(reach))
    events, changes = (own.filter(index_id=reach.id) for own in (batch.events, batch.changes))
    changes = changes.filter(pl.col("day") >= reach.replayed_from).drop("index_id")
    units, index_id = changes.drop_nulls("units"), pl.lit(reach.id, pl.Int64)

    def checked(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        since, held, last_factors = date.min, None, list[pl.DataFrame]()
        for block in blocks:
            days = block["day"].unique().sort()
            if reach.from_inception and held is None:
                founders = block.filter(day=days[0]).select("member", index_id=index_id)
                batch.found.founders.append(founders)
                held = member_checks.list_memberships(founders, events).drop("index_id")
            given = units.filter(pl.col("day").is_between(since, days[-1], "right"))
            found.extend(row_checks.check_arithmetic(block, reach.uncapped))
            if held is not None:
                found.extend(row_checks.check_for_strangers(block, held))
            found.extend(row_checks.check_prices(block, given))
            if not reach.uncapped:
                factors = pl.concat(
                    [*last_factors, row_checks.list_factors(block, given, history.of_tokens)]
                )
                factors = factors.sort("member", "day", "is_set")
                found.extend(row_checks.check_factors(factors, history.of_tokens))
                last_factors = [factors.unique("member", keep="last")]
            found.extend(row_checks.check_weights(block))
            since = days[-1]
            yield block

    begun = min(reach.pruned[:1], default=date.max), history.index["inception_date"] or date.max
    first = min(begun) if reach.verdict.rebuilt else history.kept_from
    for held in from_rows(checked(history.contributions(first, reach.last)), changes["member"]):
        batch.found.sums.append(replay.sum_links(reach.id, held, Changes.of(changes), reach.values))
    batch.found.differences += (difference._replace(index_id=reach.id) for difference in found)


def _check_pauses(reach: Reach) -> Iterator[Difference]:
    """Look for deleted days among those that are not pruned. The walk rebuilds the others."""
    day, since = reach.values["day"], max(reach.pruned, default=date.min)
    published = day.filter(day.is_between(since, reach.current_through))
    try:
        yield from check_pauses(reach.history, published)
    except CannotRebuild:
        reach.verdict.note(f"pauses not checked against the inputs, since {CATCH_UP}")
