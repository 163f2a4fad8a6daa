"""Lets stored rows follow their cards, where a better reading splits or joins printings."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import polars as pl

from tcg_indices.domain.groups import market_of
from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.deliveries import rows
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.merging import DAY, VALUE
from tcg_indices.ingest.deliveries.printings import put_printings
from tcg_indices.ingest.identity.ids import is_derived
from tcg_indices.ingest.identity.naming import UNRECORDED
from tcg_indices.ingest.source import Source
from tcg_indices.storage.files.inputs import ALL

#: Gives stored rows their new atoms, and says of each whether it `moved`.
Relabel = Callable[[pl.DataFrame], pl.DataFrame]


def take_names(draft: Draft, source: Source) -> None:
    """After the printings and before the rows, which then meet their stored selves."""
    left: set[int] = set()
    for (table,), moves in () if source.moves is None else source.moves.group_by("table"):
        relabel = partial(_all_rows, moves=moves)
        left |= _move(draft, table, moves["printing_id"], moves["moved_to"], relabel)
    for table, misread in source.misread.items():
        relabel = partial(_rows_delivered_again, misread=misread, table=table)
        left |= _move(draft, table, misread["former_printing_id"], misread["printing_id"], relabel)
    if source.void_sales is not None:
        _withdraw(draft, source.void_sales)
    if source.names is not None:
        draft.put("names", ALL, ALL, source.names)
        _drop_emptied(draft, left, source.names)


def _withdraw(draft: Draft, void: pl.DataFrame) -> None:
    """A stored sale may turn out to be a lot, a repeat or a qualified copy, or be refunded."""
    sets = draft.part("printings", ALL).select("printing_id", "set_id")
    count = 0
    for (set_id,), some in void.join(sets, "printing_id").group_by("set_id"):
        stored = draft.whole("sales", market := market_of(set_id))
        same = stored.join(some, ["sold_on", "printing_id", "price"])
        same = same.filter(pl.col("grade") == pl.coalesce("grade_right", "grade"))
        if same.height:
            sale = pl.struct("sold_on", *ATOM, "price")
            is_void = sale.is_in(same.select(sale).to_series().implode())
            count += stored.filter(is_void).height
            rows.take(draft, "sales", market, stored.clear(), is_void)
    if count:
        draft.notes.append(
            f"sales: {count:,} stored ones withdrawn, as their rows are now left out."
        )


def _all_rows(stored: pl.DataFrame, moves: pl.DataFrame) -> pl.DataFrame:
    old = pl.col("printing_id")
    new = old.replace(moves["printing_id"], moves["moved_to"])
    return stored.with_columns(new, moved=new != old)


def _rows_delivered_again(stored: pl.DataFrame, misread: pl.DataFrame, table: str) -> pl.DataFrame:
    """Nothing stored says which card a row was of. A delivered one of its day and value does."""
    key = [DAY[table], *ATOM, VALUE[table]]

    def numbered(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(copy=pl.int_range(pl.len()).over(key))

    stored = numbered(stored)
    arriving = numbered(misread).join(stored, [*key, "copy"], "anti")
    formerly = arriving.sort(ATOM).select(
        *[DAY[table], "grade", VALUE[table]],
        printing_id="former_printing_id",
        grader="former_grader",
        new_id="printing_id",
        new_grader="grader",
    )
    return (
        stored.join(numbered(formerly), [*key, "copy"], "left", maintain_order="left")
        .with_columns(
            printing_id=pl.coalesce("new_id", "printing_id"),
            grader=pl.coalesce("new_grader", "grader"),
            moved=pl.col("new_id").is_not_null(),
        )
        .drop("copy", "new_id", "new_grader")
    )


def _move(draft: Draft, table: str, old: pl.Series, new: pl.Series, relabel: Relabel) -> set[int]:
    """Gives the printings that rows have left."""
    concerned = pl.col("printing_id").is_in(pl.concat([old, new]).unique().implode())
    sets = draft.part("printings", ALL).filter(concerned).select("printing_id", "set_id")
    markets = {set_id: market_of(set_id) for set_id in sets["set_id"].unique().sort()}
    if not any(draft.parts(table, market) for market in markets.values()):
        return set()
    stored = pl.concat(draft.whole(table, market).filter(concerned) for market in markets.values())
    after = relabel(stored)
    if not (count := int(after["moved"].sum())):
        return set()
    left = set(stored.filter(after["moved"])["printing_id"])
    after, counts = _joined(table, after), draft.counts[table].copy()
    for set_id, market in markets.items():
        own = after.join(sets.filter(set_id=set_id), "printing_id", "semi")
        rows.take(draft, table, market, own, concerned)
    draft.counts[table] = counts + Counter(changed=count)
    draft.notes.append(
        f"{table}: {count:,} stored rows moved to the printings or grades that they belong to."
    )
    return left


def _joined(table: str, moved: pl.DataFrame) -> pl.DataFrame:
    """Where two printings become one, copies add up, and the value that was there stays."""
    if table == "sales":
        return moved.drop("moved")
    key = [DAY[table], *ATOM]
    if table == "population":
        moved = moved.with_columns(pl.sum("population").over(key))
    return moved.sort("moved", VALUE[table]).unique(key, keep="first").drop("moved")


def _drop_emptied(draft: Draft, left: set[int], names: pl.DataFrame) -> None:
    """A derived printing with no rows and no name would still count towards a print run."""
    if not left:
        return
    used = draft.census.filter(pl.sum_horizontal("fair_value", "sales", "population") > 0)
    named = names.filter(pl.col("table") != UNRECORDED)
    emptied = left - {*used["printing_id"], *named["printing_id"]}
    is_emptied = pl.col("printing_id").is_in(list(emptied)) & is_derived()
    put_printings(draft, draft.part("printings", ALL).filter(~is_emptied))
