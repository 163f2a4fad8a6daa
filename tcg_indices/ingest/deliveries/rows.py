"""Takes the dated tables into a draft: fair values, sales, populations and quotes."""

from datetime import date

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.deliveries import merging
from tcg_indices.ingest.deliveries.draft import Draft, digest
from tcg_indices.ingest.deliveries.merging import DAY, VALUE
from tcg_indices.ingest.source import Source
from tcg_indices.storage.inputs import ALL, BY_MONTH, SCHEMAS
from tcg_indices.storage.manifest import TOKENS

CAUSES = {
    "fair_value": "fair values changed",
    "sales": "sales changed",
    "population": "populations changed",
    "quotes": "quotes changed",
}


def take_tables(draft: Draft, source: Source, replace: bool, named: dict[str, list[str]]) -> None:
    """`named` holds the sets or symbols that earlier looks at this source found, and gains more."""
    # Prices come first: a population matters only from an atom's first price.
    for name in (name for name in CAUSES if name in source.tables):
        table = source.tables[name]
        known = set(named.get(name, [])) if table.days is not None else set()
        read = pl.lit(True) if table.days is None else pl.col(DAY[name]).is_in(table.days)
        unseen = {TOKENS} if name == "quotes" else set(known)
        for set_id, rows in table.pieces():
            scope = TOKENS if name == "quotes" else str(set_id)
            known.update(rows["symbol"].unique() if name == "quotes" else [scope])
            unseen.discard(scope)
            take(draft, name, scope, rows, _dropped(name, known, read) if replace else None)
        if replace and table.days:
            for scope in unseen:
                take(draft, name, scope, SCHEMAS[name].to_frame(), _dropped(name, known, read))
        named[name] = sorted(known)


def move_printings(draft: Draft, moves: pl.DataFrame) -> None:
    """Let stored rows follow printings whose set was corrected."""
    for (old, new), moved in moves.group_by("old_set_id", "set_id"):
        moving = pl.col("printing_id").is_in(moved["printing_id"].to_list())
        for name in ("fair_value", "sales", "population"):
            parts = [draft.part(name, str(old), part) for part in draft.parts(name, str(old))]
            if parts:
                rows = pl.concat(parts).filter(moving)
                take(draft, name, str(new), rows)
                take(draft, name, str(old), rows.clear(), moving)


def take(
    draft: Draft, table: str, scope: str, rows: pl.DataFrame, dropped: pl.Expr | None = None
) -> None:
    """Merge one scope's rows, after dropping the stored rows that `dropped` selects."""
    used_sales = not draft.parts("fair_value", scope)
    delivered = _by_part(table, rows)
    stored_parts = dict(draft.parts(table, scope))
    first_changed: list[pl.DataFrame] = []
    for part in sorted({*delivered, *(stored_parts if dropped is not None else ())}):
        given = delivered.get(part, rows.clear())
        if part in stored_parts and digest(given) == stored_parts[part]:
            continue
        old = draft.part(table, scope, part)
        new = merging.merged(table, old if dropped is None else old.filter(~dropped), given)
        draft.put(table, scope, part, new)
        changed = merging.differing(old, new)
        draft.counts[table].update(_counts(table, changed, new, given))
        if table == "population":
            _population_changed(draft, scope, old, new)
        else:
            who = ["symbol"] if table == "quotes" else ATOM
            days = changed.group_by(who)
            first_changed.append(days.agg(as_of_date=pl.col(DAY[table]).min()))
    if sum(map(len, first_changed)):
        _prices_changed(draft, table, scope, pl.concat(first_changed), used_sales)


def _counts(
    table: str, changed: pl.DataFrame, new: pl.DataFrame, given: pl.DataFrame
) -> dict[str, int]:
    gained, days = changed["gained"], given[DAY[table]]
    in_span = new[DAY[table]].is_between(days.min(), days.max()).sum() if given.height else 0
    return {
        "came": int(gained.clip(0).sum()),
        "went": -int(gained.clip(None, 0).sum()),
        "stayed": int(in_span) - given[VALUE[table]].count(),
    }


def _dropped(table: str, known: set[str], read: pl.Expr) -> pl.Expr:
    return read & pl.col("symbol").is_in(known) if table == "quotes" else read


def _by_part(table: str, rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if table not in BY_MONTH:
        return {ALL: rows}
    day = pl.col(DAY[table])
    starts = rows.select(day.unique()).with_columns(month=day.dt.month_start())
    parts = rows.with_columns(month=day.replace_strict(*starts)).partition_by(
        "month", as_dict=True, include_key=False
    )
    return {f"{month:%Y-%m}": part for (month,), part in parts.items()}


def _prices_changed(
    draft: Draft, table: str, scope: str, changed: pl.DataFrame, used_sales: bool
) -> None:
    manifest = draft.manifest
    day: date = changed.select(pl.col("as_of_date").min()).item()
    manifest.first_days[scope] = min(day, manifest.first_days.get(scope, day))
    if table == "quotes":
        quoted = changed.select(pl.col("symbol").unique(), quoted=True)
        draft.put("tokens", ALL, ALL, merging.merged_tokens(draft.part("tokens", ALL), quoted))
        priced_by = table
    else:
        _note_graders(draft, changed)
        # A half-grade sale is evidence for the whole grade below it.
        whole = (
            changed.with_columns(pl.col("grade").floor()) if table == "sales" else changed.clear()
        )
        known = pl.concat([draft.part("first_priced", scope), changed, whole])
        draft.put("first_priced", scope, ALL, known.group_by(ATOM).min())
        priced_by = "fair_value" if draft.parts("fair_value", scope) else "sales"
        if (priced_by == "sales") != used_sales and draft.parts("sales", scope):
            day = date.min
    if table != "sales" or priced_by == "sales":
        draft.changed(scope, day, CAUSES[table])
    manifest.last_days.pop(scope, None)
    if parts := draft.parts(priced_by, scope):
        latest = draft.part(priced_by, scope, max(parts)).drop_nulls(VALUE[priced_by])
        manifest.last_days[scope] = latest.select(pl.col(DAY[priced_by]).max()).item()


def _population_changed(draft: Draft, scope: str, old: pl.DataFrame, new: pl.DataFrame) -> None:
    _note_graders(draft, new)
    draft.manifest.last_snapshots.pop(scope, None)
    if new.height:
        draft.manifest.last_snapshots[scope] = new.select(pl.col("as_of_date").max()).item()
    priced = draft.part("first_priced", scope)
    atoms = merging.population_differences(old, new).join(priced, ATOM, suffix="_priced")
    if atoms.height:
        day = atoms.select(pl.max_horizontal("as_of_date", "as_of_date_priced").min()).item()
        draft.changed(scope, day, CAUSES["population"])


def _note_graders(draft: Draft, rows: pl.DataFrame) -> None:
    draft.manifest.graders += sorted(set(rows["grader"].unique()) - set(draft.manifest.graders))
