"""Takes the dated tables into a draft: fair values, sales, populations and quotes."""

from collections import Counter
from collections.abc import Collection
from datetime import date, timedelta
from typing import cast

import polars as pl

from tcg_indices.domain.calendar import today
from tcg_indices.domain.groups import TOKENS, Market, market_of
from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.deliveries import merging
from tcg_indices.ingest.deliveries.draft import Draft, digest
from tcg_indices.ingest.deliveries.merging import DAY, VALUE
from tcg_indices.ingest.deliveries.tokens import take_tokens
from tcg_indices.ingest.source import Source, Table
from tcg_indices.storage.files.inputs import (
    ALL,
    BY_YEAR,
    SCHEMAS,
    file_name,
    pricing_sales,
    supplied_kinds,
)

CAUSES = {
    "fair_value": "fair values changed",
    "sales": "sales changed",
    "population": "populations changed",
    "quotes": "quotes changed",
}


def take_tables(draft: Draft, source: Source, replace: bool, named: dict[str, list[str]]) -> None:
    """`named` holds the sets or symbols that earlier reads of this source found, and gains more."""
    # Prices come first: a population matters only from an atom's first price.
    for name in (name for name in CAUSES if name in source.tables):
        table, absent = source.tables[name], source.absent.get(name, ())
        known = set(named.get(name, [])) if table.days is not None else set()
        read = pl.lit(True) if table.days is None else pl.col(DAY[name]).is_in(table.days)
        unseen = {TOKENS} if name == "quotes" else set(known)
        for set_id, rows in table.pieces():
            market = TOKENS if name == "quotes" else market_of(set_id)
            known.update(rows["symbol"].unique() if name == "quotes" else [market])
            unseen.discard(market)
            dropped = _dropped(name, known, read) if replace else None
            take(draft, name, market, rows, dropped, absent)
        if replace and table.days:
            for market in unseen:
                take(draft, name, market, SCHEMAS[name].to_frame(), _dropped(name, known, read))
        if name == "sales":
            _move_sales(draft, table, absent)
        named[name] = sorted(known)


def _move_sales(draft: Draft, table: Table, absent: Collection[str]) -> None:
    """A sale that is delivered for one set leaves any other set that holds its id."""
    stored = draft.before.manifest.inputs.get("sales", {})
    files = {m: file_name("sales", m, ALL, parts[ALL]) for m, parts in stored.items() if parts}
    if not (files and table.rows) or "sale_id" in absent:
        return
    delivered = pl.concat(
        rows.select(pl.col("sale_id").drop_nulls(), to=pl.lit(set_id, pl.Int64))
        for set_id, rows in table.pieces()
    )
    if delivered.is_empty():
        return
    is_delivered = pl.col("sale_id").is_in(delivered["sale_id"].implode())
    moved = (
        draft.before.files.read_many(list(files.values()), is_delivered)
        .join(draft.part("printings", ALL).select("printing_id", "set_id"), "printing_id")
        .join(delivered, "sale_id")
        .filter(pl.col("set_id") != pl.col("to"))
    )
    for (old, new), sales in moved.group_by("set_id", "to"):
        counts = draft.counts["sales"].copy()
        moving = pl.col("sale_id").is_in(sales["sale_id"].implode()).fill_null(False)
        arrived = draft.part("sales", market_of(new)).filter(moving)
        take(
            draft, "sales", market_of(new), merging.with_stored(arrived, sales, ["sale_id"], absent)
        )
        draft.counts["sales"] = counts + Counter(changed=arrived.height)
        take(draft, "sales", market_of(old), arrived.clear(), moving)
    if moved.height:
        draft.notes.append(
            f"sales: {moved.height:,} stored under another set were replaced, as they have the "
            f"same sale_id, such as {moved['sale_id'].min()!r}."
        )


def move_printings(draft: Draft, moves: pl.DataFrame) -> None:
    """Let stored rows follow printings whose set was corrected."""
    for (old, new), moved in moves.group_by("old_set_id", "set_id"):
        moving = pl.col("printing_id").is_in(moved["printing_id"].to_list())
        for name in ("fair_value", "sales", "population"):
            if (rows := draft.whole(name, market_of(old)).filter(moving)).height:
                draft.counts[name]["changed"] += rows.height
                take(draft, name, market_of(new), rows)
                take(draft, name, market_of(old), rows.clear(), moving)


def take(
    draft: Draft,
    table: str,
    market: str,
    rows: pl.DataFrame,
    dropped: pl.Expr | None = None,
    absent: Collection[str] = (),
) -> None:
    """Merge one market's rows, after dropping the stored rows that `dropped` selects."""
    delivered = _by_part(table, rows)
    stored_parts = dict(draft.parts(table, market))
    first_changed: list[date] = []
    for part in sorted({*delivered, *(stored_parts if dropped is not None else ())}):
        given = delivered.get(part, rows.clear())
        if part in stored_parts and digest(given) == stored_parts[part]:
            continue
        old = draft.part(table, market, part)
        if dropped is None and merging.only_adds_days(table, old, given):
            # The daily case, in which nothing stored need be compared.
            added = given.sort(merging.order_of(table))
            new, changed = pl.concat([old, added]), added.with_columns(gained=1)
            draft.counts[table]["came"] += added.height
        else:
            # Nor need the days of a year that come before all delivered ones.
            is_cut = table in BY_YEAR and dropped is None
            earlier = old[DAY[table]].search_sorted(given[DAY[table]].sort()[0]) if is_cut else 0
            later = merging.merged(table, old[earlier:], given, dropped, absent)
            new, changed = (
                pl.concat([old[:earlier], later]),
                merging.differing(old[earlier:], later),
            )
            draft.counts[table].update(_counts(table, changed, later, given))
        if changed.is_empty():
            continue
        draft.put(table, market, part, new)
        if table == "quotes":
            take_tokens(draft, changed.select(pl.col("symbol").unique(), quoted=True))
        else:
            draft.count(table, changed)
            draft.manifest.graders += sorted(
                set(changed["grader"].unique()) - set(draft.manifest.graders)
            )
        if table == "population":
            _population_changed(draft, market, old, new)
        else:
            first_changed.append(cast(date, changed[DAY[table]].min()))
    if first_changed:
        _prices_changed(draft, table, market, min(first_changed))


def _counts(
    table: str, changed: pl.DataFrame, new: pl.DataFrame, given: pl.DataFrame
) -> dict[str, int]:
    days = given[DAY[table]]
    in_span = new[DAY[table]].is_between(days.min(), days.max()).sum() if given.height else 0
    stayed = int(in_span) - given[VALUE[table]].count()
    return {**merging.counts(changed, merging.key_of(table)), "stayed": stayed}


def _dropped(table: str, known: set[str], read: pl.Expr) -> pl.Expr:
    return read & pl.col("symbol").is_in(known) if table == "quotes" else read


def _by_part(table: str, rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if table not in BY_YEAR:
        return {ALL: rows}
    years = rows.with_columns(year=pl.col(DAY[table]).dt.year())
    parts = years.partition_by("year", as_dict=True, include_key=False)
    return {str(year): part for (year,), part in parts.items()}


def _prices_changed(draft: Draft, table: str, market: Market, day: date) -> None:
    first_days = draft.manifest.first_days
    first_days[market] = min(day, first_days.get(market, day))
    draft.changed([market], day, CAUSES[table])
    draft.repriced.add(market)


def note_last_days(draft: Draft) -> None:
    """After all tables: find the last priced day of each market whose prices changed."""
    manifest, tomorrow = draft.manifest, today() + timedelta(days=1)
    supplied = supplied_kinds(draft.census, draft.part("printings", ALL))
    is_converted = draft.before.manifest.format < manifest.format
    for set_id, _ in () if is_converted else supplied ^ draft.before.supplied:
        if (
            draft.parts("sales", market := market_of(set_id))
            and market in draft.before.manifest.first_days
        ):
            # Its sales now price it, or no longer do.
            draft.changed([market], date.min, CAUSES["fair_value"])
            draft.repriced.add(market)
    for market in draft.repriced | manifest.days_ahead.keys():
        table = "quotes" if market == TOKENS else "fair_value"
        days = set[date]()
        for year in sorted(draft.parts(table, market), reverse=True):
            days.update(draft.part(table, market, year)["as_of_date"].unique())
            if min(days) <= tomorrow:
                break
        if draft.parts("sales", market):
            sales = draft.part("sales", market)
            if draft.parts("fair_value", market):
                sales = sales.filter(pricing_sales(market, supplied))
            sold = sales["sold_on"].unique().sort()
            days.update(sold[max(sold.search_sorted(tomorrow, "right") - 1, 0) :])
        manifest.last_days.pop(market, None)
        manifest.days_ahead.pop(market, None)
        if come := [day for day in days if day <= tomorrow]:
            manifest.last_days[market] = max(come)
        if ahead := [day for day in days if day > tomorrow]:
            manifest.days_ahead[market] = sorted(ahead)


def _population_changed(draft: Draft, market: str, old: pl.DataFrame, new: pl.DataFrame) -> None:
    draft.manifest.last_snapshots.pop(market, None)
    if new.height:
        draft.manifest.last_snapshots[market] = new.select(pl.col("as_of_date").max()).item()
    priced = draft.census.drop_nulls("first_priced")
    atoms = merging.population_differences(old, new).join(priced, ATOM)
    if atoms.height:
        day = atoms.select(pl.max_horizontal("as_of_date", "first_priced").min()).item()
        draft.changed([market], day, CAUSES["population"])
