"""Verifying an index that stores contribution rows of its own."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.audit import replay
from tcg_indices.audit.audited_index import CATCH_UP, AuditedIndex
from tcg_indices.audit.checks import member_checks, row_checks
from tcg_indices.audit.checks.differences import Difference
from tcg_indices.audit.holdings import UnitChanges, lay_out_blocks
from tcg_indices.audit.index_batch import IndexBatch
from tcg_indices.audit.input_facts import check_pauses
from tcg_indices.steps.groups.rebuild import CannotRebuild


def walk_own_rows(batch: IndexBatch, audited: AuditedIndex) -> None:
    """Check and replay an index whose contributions are stored as rows, as for tokens.

    Its daily sums and any differences are added to the batch's findings.
    """
    history, differences = audited.history, list(_check_pauses(audited))
    events, changes = (rows.filter(index_id=audited.id) for rows in (batch.events, batch.changes))
    changes = changes.filter(pl.col("day") >= audited.replayed_from).drop("index_id")
    units, index_id = changes.drop_nulls("units"), pl.lit(audited.id, pl.Int64)

    def check_blocks(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yield each block of contributions unchanged, after recording the differences in it."""
        since, held, last_factors = date.min, None, list[pl.DataFrame]()
        for block in blocks:
            days = block["day"].unique().sort()
            if audited.from_inception and held is None:
                founders = block.filter(day=days[0]).select("member", index_id=index_id)
                batch.findings.founders.append(founders)
                held = member_checks.list_memberships(founders, events).drop("index_id")
            rebalanced = units.filter(pl.col("day").is_between(since, days[-1], "right"))
            differences.extend(row_checks.check_arithmetic(block, audited.uncapped))
            if held is not None:
                differences.extend(row_checks.check_for_non_members(block, held))
            differences.extend(row_checks.check_prices(block, rebalanced))
            if not audited.uncapped:
                factors = pl.concat(
                    [*last_factors, row_checks.list_factors(block, rebalanced, history.of_tokens)]
                )
                factors = factors.sort("member", "day", "is_set")
                differences.extend(row_checks.check_factors(factors, history.of_tokens))
                last_factors = [factors.unique("member", keep="last")]
            differences.extend(row_checks.check_weights(block))
            since = days[-1]
            yield block

    begun = min(audited.pruned[:1], default=date.max), history.index["inception_date"] or date.max
    first = min(begun) if audited.verdict.rebuilt else history.kept_from
    for held in lay_out_blocks(
        check_blocks(history.contributions(first, audited.last)), changes["member"]
    ):
        batch.findings.sums.append(
            replay.sum_links(audited.id, held, UnitChanges.of(changes), audited.values)
        )
    batch.findings.differences += (
        difference._replace(index_id=audited.id) for difference in differences
    )


def _check_pauses(audited: AuditedIndex) -> Iterator[Difference]:
    """Yield a difference where an unpruned day has no level, though the inputs give one.

    If the days cannot be recomputed yet, note that in the verdict instead.
    """
    day, since = audited.values["day"], max(audited.pruned, default=date.min)
    published = day.filter(day.is_between(since, audited.current_through))
    try:
        yield from check_pauses(audited.history, published)
    except CannotRebuild:
        audited.verdict.note(f"pauses not checked against the inputs, since {CATCH_UP}")
