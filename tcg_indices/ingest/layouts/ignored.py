"""The columns that are not read, and whether one of them tells cards or grades apart."""

from dataclasses import replace

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.cells.batches import SheetGroup
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.cells.grade_words import IN_A_TITLE
from tcg_indices.ingest.layouts.headers import FINISH, TITLE
from tcg_indices.ingest.layouts.keys import Describe, repeats
from tcg_indices.ingest.layouts.more_columns import suggested_pattern
from tcg_indices.ingest.readers.sheet import ROW, SHEET
from tcg_indices.ingest.report import Report, quoted, settings_lines

_MOST_COLUMNS = 40
_MOST_VALUES = 200
#: How far apart two values' prices must lie, and in what share of the atoms that have both.
_APART, _SHARE = 1.5, 0.25
#: Values that follow each other after a longer gap mark periods, and prices move over time.
_LONGEST_GAP = 31


def headings(group: SheetGroup) -> dict[int, str]:
    used = {at for column, at in group.columns.items() if column not in (*group.unused, TITLE)}
    return {at: name for at, name in enumerate(group.first.header) if name and at not in used}


def has_unread_grades(cells: Cells) -> bool:
    """Slabs must not pass for ungraded cards because their grades stand in an unknown column.

    Reports such a column, with the settings that would read it.
    """
    group = cells.group
    if "grade" in cells or {"grade", "condition"} & set(group.defaults):
        return False
    suspects = dict(enumerate(group.first.header))
    if "condition" in cells:
        is_clear = group.layout or cells.text("condition").str.contains(f"(?i){IN_A_TITLE}").any()
        suspects = {} if is_clear or "grader" in cells else headings(group)
    if not suspects:
        return False
    sample, section = group.first.sample(), f"source.columns.{group.table}"
    for at, heading in suspects.items():
        column = sample[:, at].drop_nulls() if sample.height else pl.Series(dtype=pl.String)
        graded = column.filter(column.str.contains(f"(?i){IN_A_TITLE}"))
        says_grade = "grad" in heading.lower() and column.str.contains(r"^(10|\d)(\.\d)?$").any()
        if not says_grade and len(graded) * 2 <= len(column):
            continue
        group.report.problem(
            f"{group.first.label}: no column grade, but {heading} holds grades, such as "
            f"{quoted((column if says_grade else graded)[0])}."
        )
        if says_grade or graded.str.contains(f"(?i)^{IN_A_TITLE}$").all():
            group.report.suggest("To read them", section, grade=heading)
        else:
            row = sample.filter(pl.nth(at) == graded[0]).row(0)
            ours = {c: row[p] for c, p in group.columns.items() if p != at} | {heading: row[at]}
            pattern = suggested_pattern(ours, heading)
            group.report.suggest("To take that cell apart", "source.patterns", **{heading: pattern})
        return True
    return False


def warn_of_splits(group: SheetGroup, prices: pl.DataFrame, card: Describe) -> None:
    """`prices` has a batch's `SHEET`, `ROW`, atom, `day` and `price`."""
    unread = dict(list(headings(group).items())[:_MOST_COLUMNS])
    if not unread or group.layout or not group.first.numbered:
        return
    clashes = group.table == "fair_value" and _clash(prices)
    probe = replace(group, columns={f"_{at}": at for at in unread}, report=Report())
    cells = next(probe.frames(probe.report), None)
    if cells is None:
        return
    for at, heading in unread.items():
        column = cells[f"_{at}"]
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
            continue
        if 1 < column.n_unique() <= _MOST_VALUES:
            values = cells.select(SHEET, ROW, value=column.cast(pl.String).fill_null(""))
            rows = prices.join(values, [SHEET, ROW])
            if split := _split(rows):
                _warn(group, heading, card(split[0]["printing_id"]), *split)
            settles = clashes and not _clash(rows, "value")
            if settles and rows["value"].str.contains(r"^[^\d$€£]").any():
                said = f"{group.first.label}: those rows differ in {heading}, which is ignored."
                group.report.advise(f"{said} If they are two cards, {_way_out(group, heading)}")


def _clash(prices: pl.DataFrame, *more: str) -> bool:
    key = ["day", *ATOM, *more]
    return repeats(prices, key) and repeats(prices.unique([*key, "price"]), key)


def _split(rows: pl.DataFrame) -> tuple[dict[str, object], dict[str, object]] | None:
    """The cheapest and the dearest value of the atom in which they lie farthest apart."""
    atom, price = ATOM, pl.col("price")
    values = (
        rows.filter(price > 0)
        .group_by(*atom, "value")
        .agg(
            price.median(),
            low=price.quantile(0.25, "lower"),
            high=price.quantile(0.75, "higher"),
            first=pl.min("day"),
            last=pl.max("day"),
            rows=pl.len(),
        )
        .filter(pl.col("rows") > 1)
        .sort("price", "value")
    )
    ends = pl.struct("value", "price", "low", "high", "first", "last")
    pairs = values.group_by(atom).agg(a=ends.first(), b=ends.last(), values=pl.len())
    pairs = pairs.filter(pl.col("values") > 1)
    a, b = pl.col("a").struct, pl.col("b").struct
    gap = pl.max_horizontal(a["first"] - b["last"], b["first"] - a["last"]).dt.total_days()
    apart = pairs.with_columns(ratio=b["price"] / a["price"]).filter(
        pl.col("ratio") >= _APART, a["high"] < b["low"], gap <= _LONGEST_GAP
    )
    if apart.is_empty() or apart.height < _SHARE * pairs.height:
        return None
    worst = apart.sort("ratio", *ATOM).row(-1, named=True)
    return worst["a"] | {"printing_id": worst["printing_id"]}, worst["b"]


def _way_out(group: SheetGroup, heading: str) -> str:
    if "printing_id" in group.columns and "card_name" not in group.columns:
        return "give each its own printing_id."
    variants = [group.heading(c) for c in group.columns if c == "variant" or c.startswith(FINISH)]
    lines = {"variant": [*variants, heading] if variants else heading}
    return settings_lines(f"source.columns.{group.table}", lines)


def _warn(
    group: SheetGroup, heading: str, card: str, low: dict[str, object], high: dict[str, object]
) -> None:
    group.report.note(
        f"Warning: {group.first.label}, column {heading} is ignored, but it splits the prices of "
        f"{card}: {low['price']:,.2f} with {quoted(low['value'] or None)} and "
        f"{high['price']:,.2f} with {quoted(high['value'] or None)}. If these are two cards, "
        f"{_way_out(group, heading)}"
    )
