"""Warnings: those stored with their day, and those about the state of things now."""

from datetime import UTC, date, datetime

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS
from tcg_indices.markets.tokens.indices import definitions
from tcg_indices.steps.stages import Branch
from tcg_indices.storage import frames, tables, warnings
from tcg_indices.storage.inputs import Inputs

STALE_PRICE_DAYS = 7
STALE_POPULATION_DAYS = 120
KINDS = {
    "price_jump": "Prices that changed tenfold in a day",
    "large_move": "Levels that moved by 20% or more",
    "low_linked_weight": "Levels that rest on under half of their weight",
    "paused": "Days on which an index was paused",
    "too_few_for_cap": "Caps that cannot be met",
    "stale_inputs": "Stale inputs",
    "unquoted_token": "Listed tokens with no quotes",
}
_COLUMNS = {"as_of_date": pl.Date, "unit": pl.String} | dict.fromkeys(
    ["kind", "subject", "message"], pl.String
)


def found(
    connection: sa.Connection, inputs: Inputs, first: date, last: date, branch: Branch | None = None
) -> pl.DataFrame:
    """Warnings for these days, newest first, each with a `line` to show."""
    manifest = inputs.manifest
    stored = warnings.between(connection, first, last, [*manifest.first_days, *manifest.groups])
    current = pl.DataFrame([*_stale(inputs), *_unquoted(inputs)], _COLUMNS, orient="row")
    rows = pl.concat([stored.select(list(_COLUMNS)), current])
    if branch:
        of_tokens = [TOKENS, *(group.key for group in manifest.groups_reading(TOKENS))]
        rows = rows.filter(pl.col("unit").is_in(of_tokens) == (branch == "tokens"))
    day = pl.col("as_of_date").cast(pl.String) + ":"
    return rows.sort("as_of_date", "subject", descending=[True, False]).with_columns(
        line=pl.concat_str(day, "subject", "message", separator=" ", ignore_nulls=True)
    )


def not_begun(connection: sa.Connection) -> pl.DataFrame:
    """Indices with no inception yet: `slug`, `set_id` and `min_constituents`."""
    index = tables.indices.c
    query = sa.select(index.slug, index.set_id, index.rules)
    rows = frames.read(connection, query.where(index.inception_date.is_(None), ~index.retired))
    return rows.with_columns(
        min_constituents=pl.col("rules").str.json_path_match("$.min_constituents")
    )


def _stale(inputs: Inputs) -> list[tuple[None, str, str, str, str]]:
    manifest, today = inputs.manifest, datetime.now(UTC).date()
    sets = inputs.printings.select(pl.col("set_id").cast(pl.String), "set_name").unique()
    names = {**dict(sets.iter_rows()), TOKENS: "The token market"}
    rows = []
    for market, priced in manifest.last_days.items():
        snapshot = manifest.last_snapshots.get(market)
        problems = []
        if today - priced > STALE_PRICE_DAYS * DAY:
            problems.append(f"has had no price since {priced}")
        if snapshot and priced - snapshot > STALE_POPULATION_DAYS * DAY:
            problems.append(f"has had no population snapshot since {snapshot}")
        rows += [
            (None, market, "stale_inputs", names.get(market, market), text) for text in problems
        ]
    return rows


def _unquoted(inputs: Inputs) -> list[tuple[None, str, str, str, str]]:
    quoted = set(inputs.tokens.filter("quoted")["symbol"])
    indices = definitions(inputs.manifest.settings).values()
    missing = {s for index in indices for s in index.ever_listed} - quoted if quoted else set()
    listers = {s: ", ".join(i.slug for i in indices if s in i.ever_listed) for s in missing}
    return [(None, TOKENS, "unquoted_token", s, f"is listed in {listers[s]}") for s in missing]
