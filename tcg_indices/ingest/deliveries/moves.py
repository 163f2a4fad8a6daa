"""Lets stored rows follow their cards, where a better reading splits or joins printings."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.deliveries import format_1, rows
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.merging import DAY, VALUE
from tcg_indices.ingest.deliveries.printings import put_printings
from tcg_indices.ingest.identity.ids import is_derived
from tcg_indices.ingest.source import Source, Table

#: Gives stored rows their new atoms, and says of each whether it `moved`.
Relabel = Callable[[pl.DataFrame], pl.DataFrame]
_CHANGES = pl.Schema({"table": pl.String, "stored_id": pl.Int64, "printing_id": pl.Int64})
_HAS_MOVED = pl.col("stored_id") != pl.col("printing_id")


def take_names(draft: Draft, source: Source) -> None:
    """Keep the source's names, and move the stored rows of those whose printing has changed.

    This comes after the printings and before the rows, which then meet their stored selves.
    """
    left: set[int] = set()
    changes = _CHANGES.to_frame()
    if source.names is not None and source.moves is not None:
        printings, names = draft.before.printings, source.moves
        marks = format_1.mark_printings(printings, draft.table("names"))
        draft.put("names", pl.concat([source.names, marks]))
        left |= _move_whole_printings(draft, names)
        unknown = names.filter(pl.col("stored_id").is_null())
        names = pl.concat([names, format_1.find_former_ids(unknown, printings, marks)])
        changes = names.filter(_HAS_MOVED, pl.col("rows") > 0).select(*_CHANGES).unique()
    for table, delivered in source.tables.items():
        if table != "quotes":
            left |= _move_delivered_rows(draft, table, delivered, changes.filter(table=table))
    if source.void_sales is not None:
        _withdraw(draft, source.void_sales)
    _drop_emptied(draft, left)


def _move_whole_printings(draft: Draft, names: pl.DataFrame) -> set[int]:
    """Move all of a printing's rows in a table, where all its names there go the same way."""
    ways = names.select(*_CHANGES).drop_nulls().unique()
    whole = ways.filter(_HAS_MOVED, pl.len().over("table", "stored_id") == 1)
    left: set[int] = set()
    for (table,), moves in whole.group_by("table"):
        left |= _move(draft, table, moves, partial(_relabel_all, moves=moves))
    return left


def _move_delivered_rows(
    draft: Draft, table: str, delivered: Table, changes: pl.DataFrame
) -> set[int]:
    """Move the stored rows that are now delivered again under another printing or grader."""
    ids = pl.concat([changes["printing_id"], format_1.find_plain_tens(draft.before.census, table)])
    sets = draft.printings.filter(pl.col("printing_id").is_in(ids.implode()))
    if not (set_ids := sorted(set(sets["set_id"]) & set(delivered.sets))):
        return set()
    grader = format_1.former_grader()
    again = (
        delivered.rows_of(set_ids)
        .join(changes, "printing_id", "left")
        .filter(pl.col("stored_id").is_not_null() | (grader != pl.col("grader")))
        .with_columns(pl.coalesce("stored_id", "printing_id"), stored_grader=grader)
    )
    relabel = partial(_relabel_again, again=again, table=table)
    return _move(draft, table, again, relabel) if again.height else set()


def _withdraw(draft: Draft, void: pl.DataFrame) -> None:
    """Withdraw the stored sales that turn out to be a lot, a repeat, qualified or refunded."""
    sets = draft.printings.select("printing_id", "set_id")
    void = void.join(sets, "printing_id")
    stored = draft.rows("sales", void["set_id"])
    same = stored.join(void, ["sold_on", "printing_id", "price"])
    same = same.filter(pl.col("grade") == pl.coalesce("grade_right", "grade"))
    sale = pl.struct("sold_on", *ATOM, "price")
    is_void = sale.is_in(same.select(sale).to_series().implode())
    count = stored.filter(is_void).height
    rows.take(draft, "sales", stored.clear(), is_void, sets=set(same["set_id"]))
    if count:
        draft.notes.append(
            f"sales: {count:,} stored ones withdrawn, as their rows are now left out."
        )


def _relabel_all(stored: pl.DataFrame, moves: pl.DataFrame) -> pl.DataFrame:
    old = pl.col("printing_id")
    new = old.replace(moves["stored_id"], moves["printing_id"])
    return stored.with_columns(new, moved=new != old)


def _relabel_again(stored: pl.DataFrame, again: pl.DataFrame, table: str) -> pl.DataFrame:
    """Give a stored row the atom of the delivered row that has its day and value."""
    key = [DAY[table], *ATOM, VALUE[table]]

    def number(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(copy=pl.int_range(pl.len()).over(key))

    stored = number(stored)
    arriving = number(again).join(stored, [*key, "copy"], "anti")
    formerly = arriving.sort(ATOM).select(
        *[DAY[table], "grade", VALUE[table]],
        printing_id="stored_id",
        grader="stored_grader",
        new_id="printing_id",
        new_grader="grader",
    )
    return (
        stored.join(number(formerly), [*key, "copy"], "left", maintain_order="left")
        .with_columns(
            printing_id=pl.coalesce("new_id", "printing_id"),
            grader=pl.coalesce("new_grader", "grader"),
            moved=pl.col("new_id").is_not_null(),
        )
        .drop("copy", "new_id", "new_grader")
    )


def _move(draft: Draft, table: str, moves: pl.DataFrame, relabel: Relabel) -> set[int]:
    """Relabel the stored rows of these printings, and return the printings that rows have left."""
    ids = pl.concat([moves["stored_id"], moves["printing_id"]]).unique()
    concerned = pl.col("printing_id").is_in(ids.implode())
    sets = draft.printings.filter(concerned).select("printing_id", "set_id")
    stored = draft.rows(table, sets["set_id"], date.min, date.max, concerned).drop("set_id")
    after = relabel(stored)
    if not (count := int(after["moved"].sum())):
        return set()
    left = set(stored.filter(after["moved"])["printing_id"])
    after, counts = _join_rows(table, after), draft.counts[table].copy()
    rows.take(draft, table, after.join(sets, "printing_id"), concerned, sets=set(sets["set_id"]))
    draft.counts[table] = counts + Counter(changed=count)
    draft.notes.append(
        f"{table}: {count:,} stored rows moved to the printings or grades that they belong to."
    )
    return left


def _join_rows(table: str, moved: pl.DataFrame) -> pl.DataFrame:
    """Add up the copies of printings that become one, and keep the value that was there."""
    if table == "sales":
        return moved.drop("moved")
    key = [DAY[table], *ATOM]
    if table == "population":
        moved = moved.with_columns(pl.sum("population").over(key))
    return moved.sort("moved", VALUE[table]).unique(key, keep="first").drop("moved")


def _drop_emptied(draft: Draft, left: set[int]) -> None:
    """Drop derived printings with no rows and no name, which would count towards a print run."""
    if not left:
        return
    used = draft.census.filter(pl.sum_horizontal("fair_value", "sales", "population") > 0)
    named = draft.table("names").filter(pl.col("table") != format_1.UNRECORDED)
    emptied = left - {*used["printing_id"], *named["printing_id"]}
    is_emptied = pl.col("printing_id").is_in(list(emptied)) & is_derived()
    put_printings(draft, draft.printings.filter(~is_emptied))
