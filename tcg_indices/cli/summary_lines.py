"""The lines that `run`, its dry run and `status` share. A whole market must fit a screen."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from tcg_indices.cli.terminal import change, counted, number
from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.group_rules import CardRules
from tcg_indices.domain.groups import rules_in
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


def note_lines(notes: Sequence[str]) -> Iterator[str]:
    """Yield a screenful of a delivery's notes. Many alike are cut first, and warnings last."""
    if len(notes) <= NOTES:
        yield from notes
        return
    seen, ranks = Counter[str](), []
    for place, note in enumerate(notes):
        seen[pattern := re.sub(r'"[^"]*"|\S*\d\S*', "", note)[:40]] += 1
        ranks.append((max(seen[pattern] - NAMED, 0), not note.startswith("Warning"), place))
    kept = sorted(place for repeats, _, place in sorted(ranks)[:NOTES] if not repeats)
    yield from (notes[place] for place in kept)
    yield f"… and {counted(len(notes) - len(kept), 'more note')}: `run --verbose` prints them all."


def warning_lines(warnings: Warnings) -> Iterator[str]:
    """Yield a screenful of warnings by kind, in the order given, which is worst first."""
    # One move shows in all indices of a set, and one card may warn on many days.
    is_of_index = pl.col("subject") == pl.col("slug")
    topic = (
        pl.when(pl.col("as_of_date").is_null() | (pl.col("kind") == "absent_member"))
        .then("line")
        .otherwise(pl.when(is_of_index).then("unit").otherwise("subject"))
    )
    kinds = warnings.with_columns(topic=topic).partition_by("kind")
    topics = [rows.unique("topic", keep="first", maintain_order=True) for rows in kinds]
    sizes = _shared([rows.height for rows in topics], WARNING_LINES - len(kinds))
    for rows, distinct, size in zip(kinds, topics, sizes, strict=True):
        kind = rows["kind"][0]
        yield f"Warning: {KINDS[kind]} ({rows.height:,})"
        yield from (f"  {line}" for line in distinct["line"].head(size))
        if kind in _OF_TOKENS and size < rows.height:
            rest = distinct["subject"].slice(size).unique(maintain_order=True).to_list()
            yield f"  Also {named(rest, NAMED_TOKENS)}: `tcg-indices check SOURCE` says why."
    if any(size < rows["as_of_date"].count() for rows, size in zip(kinds, sizes, strict=True)):
        yield "Those are the worst. `tcg-indices export warnings` has all that have a date."


def _shared(wanted: list[int], room: int) -> list[int]:
    """Share out the lines of room: one to each kind, and then one more in turn."""
    sizes = [1] * len(wanted)
    for _ in range(LINES_PER_KIND - 1):
        for place, most in enumerate(wanted):
            sizes[place] += sizes[place] < most and sum(sizes) < room
    return sizes


def restatement_lines(batches: Sequence[Restatement], opening: str) -> Iterator[str]:
    """Yield lines that count the restated levels and give the causes and largest change."""
    levels, indices, twins = (
        sum(getattr(batch, name) for batch in batches) for name in ("levels", "indices", "twins")
    )
    causes = named(sorted({cause for batch in batches for cause in batch.cause.split(", ")}))
    of = counted(indices, "index", "indices") + (f" and {counted(twins, 'twin')}" if twins else "")
    yield f"{opening} {counted(levels, 'level')} of {of}: {causes}."
    largest = max(batches, key=lambda batch: abs(batch.change))
    yield f"  Largest change: {_change(largest)}"
    if largest.members:
        yield f"  Caused by: {largest.members}"


def _change(batch: Restatement) -> str:
    """Describe a restated level by its index, its day, and its values before and after."""
    before, after = (number(v, 4) or "no level" for v in (batch.value_before, batch.value_after))
    share = f"{batch.change:+.2%} in " if batch.change else ""
    return f"{share}{batch.slug} on {batch.as_of_date}, from {before} to {after}"


def behind_lines(plan: Plan, one: str, many: str) -> Iterator[str]:
    """Yield lines on the groups that are not current, earliest first, those alike together."""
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
    for own in alike[:BEHIND_LINES]:
        first, last = own["first"][0], own["first"][-1]
        days = f"{first} or later" if first < last else first
        names, state = named(own["name"].to_list()), many if own.height > 1 else one
        yield f"{names} {state} from {days} to {plan.horizon}: {own['cause'][0]}"
    if rest := sum(map(len, alike[BEHIND_LINES:])):
        yield f"… and {rest:,} more, for other causes."


def level_lines(summary: Summary) -> Iterator[str]:
    """Yield the last levels of the indices that most people read."""
    begun = summary.indices.drop_nulls("current_value")
    read = begun.filter(pl.col("readership") == pl.col("readership").max())
    # A market with more token indices than baskets still leads with its baskets.
    rows = read.sort(pl.col("scope_type") == "tokens", maintain_order=True).head(NAMED)
    has_final_days = summary.plan.manifest.settings.final_after_days is not None
    width = max(map(len, rows["slug"]), default=0)
    for row in rows.iter_rows(named=True):
        level, members = row["current_value"], counted(row["constituent_count"], "member")
        move = change(level, row["previous_value"])
        slug, day = row["slug"], row["last_published_on"]
        is_provisional = has_final_days and day > (row["final_through"] or date.min)
        status = ", provisional" * is_provisional
        yield f"{slug:<{width}} {number(level):>10} {move:>7}  on {day}, {members}{status}"


def weighting_lines(summary: Summary) -> Iterator[str]:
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
        for _, rules, own in rules_in(unsurveyed)
        if isinstance(rules, CardRules) and rules.weighting == "auto" and rules.graded[0][0] != RAW
        for market in own["markets"].explode()
    }:
        yield (
            f"With a population report for {counted(len(sets), 'set')}, each card would count by "
            "how many graded copies exist (`market_cap`). That would restate those indices."
        )


def count_lines(summary: Summary, state: str) -> Iterator[str]:
    """Yield how many indices have begun, and in what `state`, such as "now current through"."""
    indices, horizon = summary.indices, summary.plan.horizon
    begun = indices.drop_nulls("inception_date")
    if waiting := indices.filter(pl.col("inception_date").is_null())["slug"].to_list():
        some = counted(len(waiting), "index has", "indices have")
        yield f"{some} too few eligible members to begin: {named(waiting, 2)}"
    asides = []
    if paused := begun.filter("paused").height:
        asides.append(f"{paused:,} of them {'is' if paused == 1 else 'are'} paused.")
    if summary.twins:
        twins = counted(summary.twins, "twin is", "twins are")
        asides.append(f"{twins} not counted: print runs that are their whole set.")
    yield " ".join(
        [f"{counted(begun.height, 'index is', 'indices are')} {state} {horizon}.", *asides]
    )


def named(names: Sequence[str], most: int = NAMED) -> str:
    """Join the first few names with commas, and say how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
