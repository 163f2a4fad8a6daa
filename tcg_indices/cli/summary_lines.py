"""The lines that `run`, its dry run and `status` share. A whole market must fit a screen."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from tcg_indices.cli.terminal import format_change, format_count, format_number, join_first_few
from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.group_rules import CardRules
from tcg_indices.domain.groups import split_by_rules
from tcg_indices.queries.summary import Summary
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.steps.warnings.health import KINDS
from tcg_indices.storage.sql.restatements import Restatement
from tcg_indices.storage.sql.warnings import Warnings

NAMED = 3
NOTES = 12
#: Lines of warnings, titles included. A kind has its title and one line whatever this says.
WARNING_LINES = 16
LINES_PER_KIND = 5
BEHIND_LINES = 5
#: `export warnings` lacks those with no date, so further tokens are at least named.
NAMED_TOKENS = 30
_OF_TOKENS = ("unquoted_token", "absent_member", "unmatched_exclusion")
_WEIGHTED = {
    "market_cap": "by market cap",
    "traded": "by copies sold (`traded`)",
    "price": "as one of each (`price`)",
    "equal": "equally",
}


def describe_notes(notes: Sequence[str]) -> Iterator[str]:
    """Yield up to a screenful of a delivery's notes, and then a count of those left out.

    Repeats of a similar note are dropped first, and warnings last.
    """
    if len(notes) <= NOTES:
        yield from notes
        return
    seen, ranks = Counter[str](), []
    for place, note in enumerate(notes):
        seen[pattern := re.sub(r'"[^"]*"|\S*\d\S*', "", note)[:40]] += 1
        ranks.append((max(seen[pattern] - NAMED, 0), not note.startswith("Warning"), place))
    places = sorted(place for repeats, _, place in sorted(ranks)[:NOTES] if not repeats)
    yield from (notes[place] for place in places)
    rest = format_count(len(notes) - len(places), "more note")
    yield f"… and {rest}: `run --verbose` prints them all."


def describe_warnings(warnings: Warnings) -> Iterator[str]:
    """Yield a screenful of warnings, grouped under a title for each kind, in the order given.

    Warnings about the same subject count once, and a long list is cut short.
    """
    # One move shows in all indices of a set, and one card may warn on many days.
    is_of_index = pl.col("subject") == pl.col("slug")
    topic = (
        pl.when(pl.col("as_of_date").is_null() | (pl.col("kind") == "absent_member"))
        .then("line")
        .otherwise(pl.when(is_of_index).then("unit").otherwise("subject"))
    )
    kinds = warnings.with_columns(topic=topic).partition_by("kind")
    topics = [rows.unique("topic", keep="first", maintain_order=True) for rows in kinds]
    sizes = _share_lines([rows.height for rows in topics], WARNING_LINES - len(kinds))
    for rows, distinct, size in zip(kinds, topics, sizes, strict=True):
        kind = rows["kind"][0]
        yield f"Warning: {KINDS[kind]} ({rows.height:,})"
        yield from (f"  {line}" for line in distinct["line"].head(size))
        if kind in _OF_TOKENS and size < rows.height:
            rest = distinct["subject"].slice(size).unique(maintain_order=True).to_list()
            tokens = join_first_few(rest, NAMED_TOKENS)
            yield f"  Also {tokens}: `tcg-indices check SOURCE` says why."
    if any(size < rows["as_of_date"].count() for rows, size in zip(kinds, sizes, strict=True)):
        yield "Those are the worst. `tcg-indices export warnings` has all that have a date."


def _share_lines(wanted: list[int], room: int) -> list[int]:
    """Divide `room` lines among kinds of warnings: one each, then one more in turn as `wanted`."""
    sizes = [1] * len(wanted)
    for _ in range(LINES_PER_KIND - 1):
        for place, most in enumerate(wanted):
            sizes[place] += sizes[place] < most and sum(sizes) < room
    return sizes


def describe_restatements(batches: Sequence[Restatement], opening: str) -> Iterator[str]:
    """Yield lines that count the restated levels and give the causes and largest change."""
    levels, indices, twins = (
        sum(getattr(batch, name) for batch in batches) for name in ("levels", "indices", "twins")
    )
    causes = join_first_few(
        sorted({cause for batch in batches for cause in batch.cause.split(", ")})
    )
    of = format_count(indices, "index", "indices") + (
        f" and {format_count(twins, 'twin')}" if twins else ""
    )
    yield f"{opening} {format_count(levels, 'level')} of {of}: {causes}."
    largest = max(batches, key=lambda batch: abs(batch.change))
    yield f"  Largest change: {_describe_change(largest)}"
    if largest.members:
        yield f"  Caused by: {largest.members}"


def _describe_change(batch: Restatement) -> str:
    """Describe a restated level by its index, its day, and its values before and after."""
    before, after = (
        format_number(v, 4) or "no level" for v in (batch.value_before, batch.value_after)
    )
    share = f"{batch.change:+.2%} in " if batch.change else ""
    return f"{share}{batch.slug} on {batch.as_of_date}, from {before} to {after}"


def describe_backlog(plan: Plan, one: str, many: str) -> Iterator[str]:
    """Yield lines on the groups of indices that have days left to compute, and why.

    Groups with the same cause share a line. `one` and `many` are its verb, such as "is behind".
    """
    of_groups = [step.asset for step in STEPS.values() if step.kind != "market"]
    behind = (
        plan.behind()
        .filter(pl.col("asset").is_in(of_groups))
        .sort("first", "cause", "key")
        .unique("key", keep="first", maintain_order=True)
        .join(plan.inputs.groups.select("key", "name"), "key", maintain_order="left")
    )
    by_day = behind.n_unique(["first", "cause"]) <= BEHIND_LINES
    alike = behind.partition_by(["cause", "first"] if by_day else "cause")
    for groups in alike[:BEHIND_LINES]:
        first, last = groups["first"][0], groups["first"][-1]
        days = f"{first} or later" if first < last else first
        names, state = join_first_few(groups["name"].to_list()), many if groups.height > 1 else one
        yield f"{names} {state} from {days} to {plan.horizon}: {groups['cause'][0]}"
    if rest := sum(map(len, alike[BEHIND_LINES:])):
        yield f"… and {rest:,} more, for other causes."


def describe_levels(summary: Summary) -> Iterator[str]:
    """Yield a line for each of up to three headline indices: its last level, change and members."""
    begun = summary.indices.drop_nulls("current_value")
    most_read = begun.filter(pl.col("readership") == pl.col("readership").max())
    # A market with more token indices than baskets still leads with its baskets.
    rows = most_read.sort(pl.col("scope_type") == "tokens", maintain_order=True).head(NAMED)
    has_final_days = summary.plan.manifest.settings.final_after_days is not None
    width = max(map(len, rows["slug"]), default=0)
    for row in rows.iter_rows(named=True):
        level, members = row["current_value"], format_count(row["constituent_count"], "member")
        move = format_change(level, row["previous_value"])
        slug, day = row["slug"], row["last_published_on"]
        is_provisional = has_final_days and day > (row["final_through"] or date.min)
        status = ", provisional" * is_provisional
        yield f"{slug:<{width}} {format_number(level):>10} {move:>7}  on {day}, {members}{status}"


def describe_weightings(summary: Summary) -> Iterator[str]:
    """Yield lines on how indices are weighted, and what population reports would change."""
    counts = summary.indices.drop_nulls(["inception_date", "weighting"])["weighting"].value_counts()
    ways = counts.sort("count", "weighting", descending=True).rows()
    if len(ways) == 1:
        yield f"Indices are weighted {_WEIGHTED[ways[0][0]]}."
    elif ways:
        yield f"Indices are weighted: {', '.join(f'{n:,} {_WEIGHTED[way]}' for way, n in ways)}."
    unsurveyed = summary.plan.inputs.groups.filter(
        pl.col("markets").list.len() == 1, pl.col("weighting") != "market_cap"
    )
    if sets := {
        market
        for _, rules, groups in split_by_rules(unsurveyed)
        if isinstance(rules, CardRules) and rules.weighting == "auto" and rules.graded[0][0] != RAW
        for market in groups["markets"].explode()
    }:
        yield (
            f"With a population report for {format_count(len(sets), 'set')}, each card would "
            "count by how many graded copies exist (`market_cap`). That would restate those "
            "indices."
        )


def describe_counts(summary: Summary, state: str) -> Iterator[str]:
    """Yield lines that count the indices that have begun, have not begun, and are paused.

    `state` describes the former up to the last day, as in "now current through".
    """
    indices, horizon = summary.indices, summary.plan.horizon
    begun = indices.drop_nulls("inception_date")
    if waiting := indices.filter(pl.col("inception_date").is_null())["slug"].to_list():
        some = format_count(len(waiting), "index has", "indices have")
        yield f"{some} too few eligible members to begin: {join_first_few(waiting, 2)}"
    asides = []
    if paused := begun.filter("paused").height:
        asides.append(f"{paused:,} of them {'is' if paused == 1 else 'are'} paused.")
    if summary.twins:
        twins = format_count(summary.twins, "twin is", "twins are")
        asides.append(f"{twins} not counted: print runs that are their whole set.")
    yield " ".join(
        [f"{format_count(begun.height, 'index is', 'indices are')} {state} {horizon}.", *asides]
    )
