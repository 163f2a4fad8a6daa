"""What a batch restates: how many levels, the largest change, and which members caused it."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.engine.levels import Anchors
from tcg_indices.steps.groups.calculation import Calculation
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.subjects import list_subjects, weigh_readership
from tcg_indices.storage.sql import frames, level_rows
from tcg_indices.storage.sql.restatements import Restatement

#: Members are compared on the days whose move changed most: so many, and so many rows at most.
MOST_DAYS, MOST_ROWS = 8, 30_000
#: One with less than this share of the first member's part is not worth naming.
_MINOR = 0.02


def sum_up_restatement(
    groups: StoredGroups, restated: pl.DataFrame, anchors: Anchors, values: pl.DataFrame
) -> Restatement | None:
    """Summarize restated levels: how many, the largest change, and the members that caused it.

    Return None if there are none. Call it while the database still has the old contributions.
    """
    if restated.is_empty():
        return None
    before, after = pl.col("value_before"), pl.col("value_after")
    described = restated.join(groups.indices, "index_id").with_columns(read=weigh_readership())
    # A print run that is its whole set again is restated alone, and has no holdings of its own.
    calculation = groups.calculation if described.height else None
    if described.is_empty():
        described = restated.join(groups.all_indices, "index_id").with_columns(
            read=weigh_readership()
        )
    change = (after / before - 1).abs().fill_nan(None)
    largest = described.sort(
        change, "read", "as_of_date", "slug", descending=[True, True, False, False], nulls_last=True
    ).row(0, named=True)
    series = values.filter(pl.col("day") <= largest["as_of_date"], index_id=largest["index_id"])
    return Restatement(
        revision=groups.inputs.manifest.revision,
        cause=", ".join(restated["cause"].str.split(", ").explode().unique().sort()),
        levels=restated.height,
        indices=described["index_id"].n_unique(),
        twins=restated["index_id"].n_unique() - described["index_id"].n_unique(),
        members=blame_restatement(groups, calculation, anchors, series)
        if calculation and series.height
        else "",
        **{name: largest[name] for name in ("slug", "as_of_date", "value_before", "value_after")},
    )


def blame_restatement(
    groups: StoredGroups, calculation: Calculation, anchors: Anchors, series: pl.DataFrame
) -> str:
    """Return a text that names the members most to blame for one index's restated levels, or "".

    It compares the stored contributions with the new `series`, on the days whose move changed most.
    """
    index_id = series["index_id"][0]
    new = pl.concat([anchors.filter(index_id=index_id), series], how="diagonal_relaxed")
    with groups.reading() as connection:
        stored = level_rows.read_exact(connection, [index_id], new["day"][0], new["day"][-1])
        links = _find_most_changed_links(stored, new, groups.inputs.manifest.pruned_through)
        if links.is_empty():
            return ""
        days = sorted({*links["day"], *links["previous"]})
        old = _read_stored_members(connection, groups, index_id, days)
    index_days = pl.DataFrame(
        {"index_id": index_id, "day": days}, {"index_id": pl.Int64, "day": pl.Date}
    )
    held = calculation.held_on(index_days, groups.marks).drop_nulls("units")
    parts = _rank_members(links, old, held.select(old.columns))
    names = list_subjects(
        parts.with_columns(all=0), groups.inputs, groups.group.holds_tokens, ["all"]
    )
    return "".join(names["members"])


def _find_most_changed_links(
    old: pl.DataFrame, new: pl.DataFrame, pruned_through: date
) -> pl.DataFrame:
    """Return up to eight days whose daily move differs most between `old` and `new` levels.

    Each has its `previous` day and its old ratio to that day's level, `link`. Pruned days are left
    out.
    """
    both = old.join(new.select("day", new="level"), "day").filter(pl.col("day") > pruned_through)
    link, new_link = (pl.col(name) / pl.col(name).shift() for name in ("level", "new"))
    links = both.sort("day").select(
        "day", previous=pl.col("day").shift(), link=link, change=(new_link - link).abs()
    )
    size: int = both.select(pl.col("constituent_count").max()).item() or 1
    most = min(MOST_DAYS, max(2, MOST_ROWS // (2 * size)))
    return links.drop_nulls().sort("change", "day", descending=True).head(most)


def _read_stored_members(
    connection: sa.Connection, groups: StoredGroups, index_id: int, days: list[date]
) -> pl.DataFrame:
    """Read each member's price and units on these days from an index's contributions."""
    row = groups.tables.contributions.c
    member: sa.ColumnElement[int]
    if groups.group.holds_tokens:
        member, price = row.token_id, row.price * row.split
    else:
        member = atoms.pack_member(row.printing_id, row.grader_id, row.grade_id)
        price = row.fair_value * 1.0
    columns = {"day": row.as_of_date, "member": member, "price": price}
    query = sa.select(*(c.label(n) for n, c in columns.items()), row.effective_market_cap)
    # A day at a time, since for a list of days SQLite reads all days of the view.
    queries = (query.where(row.index_id == index_id, row.as_of_date == day) for day in days)
    rows = pl.concat(frames.read(connection, one) for one in queries)
    return rows.select(*columns, units=pl.col("effective_market_cap") / pl.col("price"))


def _rank_members(links: pl.DataFrame, old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Rank the members by how much their `new` rows changed the daily moves; drop minor ones.

    A member's part is the change in q(s)·(p(t) - old link × p(s)), over the new lower sum. The
    parts add up to the change of the link.
    """

    def compute_terms(rows: pl.DataFrame) -> pl.DataFrame:
        at_s = rows.select("member", "units", previous="day", price_s="price")
        linked = links.join(at_s, "previous").join(rows.drop("units"), ["day", "member"])
        size = pl.col("units") * pl.col("price_s")
        excess = pl.col("units") * pl.col("price") - pl.col("link") * size
        return linked.select("day", "member", size=size, excess=excess)

    both = (
        compute_terms(old)
        .join(compute_terms(new), ["day", "member"], "full", coalesce=True)
        .fill_null(0)
    )
    lower = pl.col("size_right").sum().over("day")
    part, size = ((pl.col(f"{name}_right") - pl.col(name)) / lower for name in ("excess", "size"))
    changed = (
        both.filter(pl.col("day").is_in(old["day"].implode()))
        .with_columns(part=part, size=size.abs())
        .group_by("member")
        .agg(pl.col("part").sum().abs(), pl.col("size").max(), moved=pl.col("part").abs().max())
        .filter(pl.max_horizontal("moved", "size").is_between(1e-11, 1e300))
    )
    # Where no link changed, the level was rebased, by those who came or went.
    by = pl.col("part" if (changed["part"] > 1e-11).any() else "size")
    return changed.filter(by >= by.max() * _MINOR).sort(by, "member", descending=[True, False])
