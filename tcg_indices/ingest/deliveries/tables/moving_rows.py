"""Lets stored rows follow their cards, where a better reading splits or joins printings."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.schemas import ATOM, Printings
from tcg_indices.ingest.deliveries import format_1
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables import dated_rows
from tcg_indices.ingest.deliveries.tables.merging import DAY_COLUMN, VALUE_COLUMN
from tcg_indices.ingest.deliveries.tables.printings import put_printings
from tcg_indices.ingest.identity.ids import is_derived
from tcg_indices.ingest.source import Source, Table

#: Gives stored rows their new atoms, and says of each whether it `moved`.
Relabel = Callable[[pl.DataFrame], pl.DataFrame]
_CHANGES = pl.Schema({"table": pl.String, "stored_id": pl.Int64, "printing_id": pl.Int64})
_STORED_ATOM = ["stored_id", "stored_grader", "stored_grade"]
_SALE = ["sold_on", *ATOM, "price"]
_HAS_MOVED = pl.col("stored_id") != pl.col("printing_id")


def take_names(draft: Draft, source: Source) -> None:
    """Store the source's card names in the draft, and move rows whose printing or grade changed.

    It also withdraws void sales, and drops derived printings that end up empty. Call it after the
    printings are taken and before the rows.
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
    if source.moves is not None and "sales" in source.tables:
        misread = _move_misread_sales(draft, source.tables["sales"], source.void_sales)
        _forget_names(draft, misread - set(source.moves.remove(rows=0)["printing_id"]))
        left |= misread
    if source.void_sales is not None:
        _withdraw(draft, source.void_sales)
    _drop_emptied(draft, left)


def _move_whole_printings(draft: Draft, names: pl.DataFrame) -> set[int]:
    """Move all of a printing's stored rows in a table, if all its names there now mean one other.

    Returns the ids of the printings that rows have left.
    """
    ways = names.select(*_CHANGES).drop_nulls().unique()
    whole = ways.filter(_HAS_MOVED, pl.len().over("table", "stored_id") == 1)
    left: set[int] = set()
    for (table,), moves in whole.group_by("table"):
        left |= _move(draft, table, moves, partial(_relabel_all, moves=moves))
    return left


def _move_delivered_rows(
    draft: Draft, table: str, delivered: Table, changes: pl.DataFrame
) -> set[int]:
    """Move the stored rows that are now delivered again under another printing or grader.

    Returns the ids of the printings that rows have left.
    """
    ids = pl.concat([changes["printing_id"], format_1.find_plain_tens(draft.before.census, table)])
    sets = draft.printings.filter(pl.col("printing_id").is_in(ids.implode()))
    if not (set_ids := sorted(set(sets["set_id"]) & set(delivered.sets))):
        return set()
    grader = format_1.former_grader()
    again = (
        delivered.rows_of(set_ids)
        .join(changes, "printing_id", "left")
        .filter(pl.col("stored_id").is_not_null() | (grader != pl.col("grader")))
        .with_columns(
            pl.coalesce("stored_id", "printing_id"), stored_grader=grader, stored_grade="grade"
        )
    )
    relabel = partial(_relabel_again, again=again, table=table)
    return _move(draft, table, again, relabel) if again.height else set()


def _move_misread_sales(draft: Draft, delivered: Table, void: pl.DataFrame | None) -> set[int]:
    """Move the stored sales that were read without a column that is now read, such as their finish.

    Only sales stored by an earlier format or under other settings qualify. Returns the ids of the
    printings that rows have left.
    """
    before = draft.before.manifest
    has_new_settings = before.settings.source != draft.manifest.settings.source
    last = before.horizon if has_new_settings else before.inherited_through
    left: set[int] = set()
    for shard in delivered.shards() if last else ():
        if (again := shard.filter(pl.col("sold_on") <= last)).is_empty():
            continue
        days = again.select(pl.min("sold_on"), last=pl.max("sold_on")).row(0)
        stored = draft.rows("sales", again["set_id"].unique(), *days)
        arriving = pl.concat([again, *([] if void is None else [void])], how="diagonal")
        if (pairs := _pair_sales(stored, arriving, draft.printings)).height:
            left |= _move(draft, "sales", pairs, partial(_relabel_each, pairs=pairs, table="sales"))
    return left


def _pair_sales(stored: pl.DataFrame, arriving: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Pair each stored sale that does not come again with a new one of its card, day and price."""
    card = ["set_id", "card_number", "card_name"]
    cards = printings.select("printing_id", *card)
    stored, arriving = (_number_copies(each.select(_SALE), _SALE) for each in (stored, arriving))
    gone = stored.join(arriving, stored.columns, "anti").join(cards, "printing_id").sort(ATOM)
    new = arriving.join(stored, stored.columns, "anti").join(cards, "printing_id").sort(ATOM)
    same = [*card, "sold_on", "price"]
    gone = _number_copies(gone, same).rename(dict(zip(ATOM, _STORED_ATOM, strict=True)))
    # A row that is left out has no grader, and a row with no condition was stored as NM.
    pairs = gone.join(_number_copies(new, same), [*same, "copy"]).with_columns(
        pl.coalesce("grader", "stored_grader"), pl.coalesce("grade", "stored_grade")
    )
    grader, grade = pl.col("stored_grader"), pl.col("stored_grade")
    is_same_grade = (grader == pl.col("grader")) & (grade == pl.col("grade"))
    was_unsaid = (grader == RAW) & (grade == CONDITIONS["NM"])
    return pairs.filter(pl.when(is_same_grade).then(_HAS_MOVED).otherwise(was_unsaid))


def _withdraw(draft: Draft, void: pl.DataFrame) -> None:
    """Delete the stored sales that equal these rejected rows, such as refunds, and add a note."""
    sets = draft.printings.select("printing_id", "set_id")
    void = void.join(sets, "printing_id")
    stored = draft.rows("sales", void["set_id"])
    same = stored.join(void, ["sold_on", "printing_id", "price"])
    same = same.filter(pl.col("grade") == pl.coalesce("grade_right", "grade"))
    sale = pl.struct(_SALE)
    is_void = sale.is_in(same.select(sale).to_series().implode())
    count = stored.filter(is_void).height
    dated_rows.take(draft, "sales", stored.clear(), is_void, sets=set(same["set_id"]))
    if count:
        draft.notes.append(
            f"sales: {count:,} stored ones withdrawn, as their rows are now left out."
        )


def _relabel_all(stored: pl.DataFrame, moves: pl.DataFrame) -> pl.DataFrame:
    """Replace the rows' printing ids as `moves` says, and mark those changed as `moved`."""
    old = pl.col("printing_id")
    new = old.replace(moves["stored_id"], moves["printing_id"])
    return stored.with_columns(new, moved=new != old)


def _relabel_again(stored: pl.DataFrame, again: pl.DataFrame, table: str) -> pl.DataFrame:
    """Give a stored row the atom of the delivered row that has its day and value."""
    key = [DAY_COLUMN[table], *ATOM, VALUE_COLUMN[table]]
    arriving = _number_copies(again, key).join(_number_copies(stored, key), [*key, "copy"], "anti")
    return _relabel_each(stored, arriving, table)


def _relabel_each(stored: pl.DataFrame, pairs: pl.DataFrame, table: str) -> pl.DataFrame:
    """Give each pair's atom to one stored row that has its day, value and stored atom."""
    key, new = (
        [DAY_COLUMN[table], *ATOM, VALUE_COLUMN[table]],
        {column: f"new_{column}" for column in ATOM},
    )
    formerly = pairs.sort(ATOM).rename(new).rename(dict(zip(_STORED_ATOM, ATOM, strict=True)))
    formerly = _number_copies(formerly.select(*key, *new.values()), key)
    return (
        _number_copies(stored, key)
        .join(formerly, [*key, "copy"], "left", maintain_order="left")
        .with_columns(
            *(pl.coalesce(new[column], column).alias(column) for column in ATOM),
            moved=pl.col("new_printing_id").is_not_null(),
        )
        .drop("copy", *new.values())
    )


def _number_copies(frame: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Add `copy`, which numbers the rows that share a key, so that a join pairs them one to one."""
    return frame.with_columns(copy=pl.int_range(pl.len()).over(key))


def _move(draft: Draft, table: str, moves: pl.DataFrame, relabel: Relabel) -> set[int]:
    """Give stored rows of the printings in `moves` the atoms that `relabel` says, in the draft.

    If any row moves, it adds a note. Returns the ids of the printings that rows have left.
    """
    ids = pl.concat([moves["stored_id"], moves["printing_id"]]).unique()
    concerned = pl.col("printing_id").is_in(ids.implode())
    sets = draft.printings.filter(concerned).select("printing_id", "set_id")
    stored = draft.rows(table, sets["set_id"], date.min, date.max, concerned).drop("set_id")
    after = relabel(stored)
    if not (count := int(after["moved"].sum())):
        return set()
    left = set(stored.filter(after["moved"])["printing_id"])
    after, counts = _join_rows(table, after), draft.counts[table].copy()
    dated_rows.take(
        draft, table, after.join(sets, "printing_id"), concerned, sets=set(sets["set_id"])
    )
    draft.counts[table] = counts + Counter(changed=count)
    draft.notes.append(
        f"{table}: {count:,} stored rows moved to the printings or grades that they belong to."
    )
    return left


def _join_rows(table: str, moved: pl.DataFrame) -> pl.DataFrame:
    """Merge the rows that now share an atom and day, and drop `moved`.

    Populations are added up, of fair values the unmoved one stays, and sales all stay.
    """
    if table == "sales":
        return moved.drop("moved")
    key = [DAY_COLUMN[table], *ATOM]
    if table == "population":
        moved = moved.with_columns(pl.sum("population").over(key))
    return moved.sort("moved", VALUE_COLUMN[table]).unique(key, keep="first").drop("moved")


def _find_empty(draft: Draft, ids: set[int]) -> set[int]:
    """Return those of the printing ids that have no fair value, sale or population."""
    used = draft.census.filter(pl.sum_horizontal("fair_value", "sales", "population") > 0)
    return ids - set(used["printing_id"])


def _forget_names(draft: Draft, ids: set[int]) -> None:
    """Delete the card names stored from sales, for each of these printings with no rows left."""
    if ids:
        is_empty = pl.col("printing_id").is_in(list(_find_empty(draft, ids)))
        draft.put("names", draft.table("names").remove(is_empty, table="sales"))


def _drop_emptied(draft: Draft, left: set[int]) -> None:
    """Drop those of these printings that were made from names, and now have no rows and no name.

    They would otherwise count towards a print run.
    """
    if not left:
        return
    named = draft.table("names").filter(pl.col("table") != format_1.UNRECORDED)
    emptied = _find_empty(draft, left) - set(named["printing_id"])
    is_emptied = pl.col("printing_id").is_in(list(emptied)) & is_derived()
    put_printings(draft, draft.printings.filter(~is_emptied))
