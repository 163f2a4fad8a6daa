"""Keeps one row for each key: identical rows count once, and different ones are a problem."""

from collections.abc import Callable, Sequence

import polars as pl

from tcg_indices.ingest.opening.sheet import SHEET, Sheet
from tcg_indices.ingest.report import EXAMPLES, Report, quote

#: Names a printing, given its id.
Describe = Callable[[object], str]


def may_repeat(rows: pl.DataFrame, key: list[str]) -> bool:
    """Return whether two rows' keys have the same hash, a quick test for a repeated key."""
    return rows.select(key).hash_rows().n_unique() < rows.height


def drop_identical(rows: pl.DataFrame, key: Sequence[str] = ()) -> pl.DataFrame:
    """Keep the first of identical rows.

    Columns that start with `_` count only if they are in `key`.
    """
    columns = [column for column in rows.columns if column[0] != "_" or column in key]
    return rows.unique(columns, keep="first", maintain_order=True)


def report_conflicts(
    rows: pl.DataFrame,
    key: list[str],
    sheets: list[Sheet],
    report: Report,
    describe_card: Describe | None = None,
) -> None:
    """Report as a problem each key that several rows have, quoting two cells that differ.

    Identical rows must have been dropped. `describe_card` names a printing in the message.
    """
    clashing = rows.filter(pl.len().over(key) > 1)
    if clashing.is_empty():
        return
    keys = clashing.select(key).unique(maintain_order=True)
    examples = clashing.join(
        keys.head(EXAMPLES), key, "semi", nulls_equal=True, maintain_order="left"
    )
    messages = []
    for group in examples.partition_by(key, maintain_order=True):
        first, second = group.head(2).rows(named=True)
        column = next(c for c in first if c[0] != "_" and first[c] != second[c])
        same = ", ".join(
            f"{c} {_shorten(first[c])}" for c in key if first[c] is not None and c[0] != "_"
        )
        if describe_card:
            same = f"{describe_card(first['printing_id'])} ({same})"
            if column == "printing_id":
                same += f", which is also {describe_card(second['printing_id'])}"
        earlier, later = (sheets[row[SHEET]].describe_row(row) for row in (first, second))
        messages.append(
            f"{later}, column {column}: {quote(_shorten(second[column]))} conflicts with "
            f"{quote(_shorten(first[column]))} in {earlier}, for {same}. "
            "Remove or correct one of them."
        )
    report.problems(f"{sheets[0].label} conflicts on {key}", messages, keys.height)


def keep_one_per_key(
    rows: pl.DataFrame,
    key: list[str],
    sheets: list[Sheet],
    report: Report,
    describe_card: Describe | None = None,
) -> pl.DataFrame:
    """Return the first row for each key, and report the keys whose rows differ."""
    if not may_repeat(rows, key):
        return rows
    rows = drop_identical(rows, key)
    report_conflicts(rows, key, sheets, report, describe_card)
    return rows.unique(key, keep="first", maintain_order=True)


def _shorten(value: object) -> object:
    """Turn a float such as 9.0 into 9, for a message."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
