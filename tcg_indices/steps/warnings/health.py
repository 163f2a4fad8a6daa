"""All warnings together: those stored with their day, and those about the state of things now."""

from collections.abc import Iterator
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY, today
from tcg_indices.domain.groups import TOKENS
from tcg_indices.markets.tokens import absences
from tcg_indices.markets.tokens.absences import Doubt
from tcg_indices.markets.tokens.indices import definitions
from tcg_indices.steps.stages import Branch
from tcg_indices.steps.warnings.subjects import TOKEN_SEVERITY
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import frames, tables, warnings
from tcg_indices.storage.sql.warnings import WARNINGS, Warnings

STALE_PRICE_DAYS = 7
STALE_POPULATION_DAYS = 120
KINDS = {
    "price_jump": "Prices that changed tenfold",
    "price_spike": "Prices that spiked and came back",
    "missed_move": "Large moves that a level missed across a gap",
    "large_move": "Levels that moved by 20% or more",
    "low_linked_weight": "Levels that rest on under half of their weight",
    "paused": "Indices that are paused",
    "too_few_for_cap": "Caps that cannot be met",
    "stale_inputs": "Stale inputs",
    "unquoted_token": "Listed tokens with no quotes",
    "absent_member": "Listed tokens that are out of their index",
    "unmatched_exclusion": "Exclusions that match no token",
}
#: These are about a state that began on their day. They stand until it ends.
_LASTING = ("paused", "absent_member")
_NAMED_STALE_SETS = 3


def found(
    connection: sa.Connection, inputs: Inputs, first: date, last: date, branch: Branch | None = None
) -> Warnings:
    """The warnings of these days, and all that stand now: worst first, each with a `line`."""
    manifest, kind = inputs.manifest, tables.warnings.c.kind
    parts = [
        warnings.between(connection, first, last, kind.not_in(_LASTING)),
        _still_standing(connection),
        pl.DataFrame(list(_stale(inputs)), WARNINGS),
    ]
    if TOKENS in manifest.first_days and branch != "cards":
        common = {"unit": TOKENS, "severity": TOKEN_SEVERITY}
        doubts = [doubt._asdict() | common for doubt in _of_tokens(connection, inputs)]
        parts.append(pl.DataFrame(doubts, WARNINGS))
    rows = pl.concat(parts).filter(pl.col("unit").is_in([*manifest.first_days, *manifest.groups]))
    if branch:
        of_tokens = [TOKENS, *(group.key for group in manifest.groups_reading(TOKENS))]
        rows = rows.filter(pl.col("unit").is_in(of_tokens) == (branch == "tokens"))
    day = pl.col("as_of_date").cast(pl.String) + ":"
    return rows.sort(
        *["severity", "as_of_date", "subject", "message"],
        descending=[True, True, False, False],
        nulls_last=True,
    ).with_columns(line=pl.concat_str(day, "subject", "message", separator=" ", ignore_nulls=True))


def _still_standing(connection: sa.Connection) -> Warnings:
    """A pause stands until the index has a level, and an absence until its next rebalance."""
    row, index = tables.warnings.c, tables.indices.c
    reviewed = sa.func.coalesce(index.last_rebalanced_at, index.inception_date)
    stands = sa.select(index.id).where(
        index.slug == row.slug,
        ~index.retired,
        sa.case(
            (row.kind == "paused", row.as_of_date > index.last_published_on),
            else_=row.as_of_date >= reviewed,
        ),
    )
    return warnings.between(connection, date.min, date.max, row.kind.in_(_LASTING), stands.exists())


def _stale(inputs: Inputs) -> Iterator[dict[str, object]]:
    manifest, week = inputs.manifest, STALE_PRICE_DAYS * DAY
    sets = inputs.printings.select(pl.col("set_id").cast(pl.String), "set_name").unique()
    names = {**dict(sets.iter_rows()), TOKENS: "The token market"}

    def row(market: str, message: str, subject: str = "", severity: float = 0) -> dict[str, object]:
        said = {"subject": subject or names.get(market, market), "message": message}
        return {"kind": "stale_inputs", "unit": market, "severity": severity, **said}

    stale = {market: day for market, day in manifest.last_days.items() if today() - day > week}
    newest = max((day for m, day in manifest.last_days.items() if m != TOKENS), default=date.min)
    # Where the data as a whole ends, it is the sets that ended earlier that need naming.
    alike = [market for market, day in stale.items() if market != TOKENS and newest - day <= week]
    if len(alike) > _NAMED_STALE_SETS:
        last = max(stale.pop(market) for market in alike)
        yield row(alike[0], f"have had no price after {last}", f"{len(alike)} sets", 1e-6)
    for market, day in stale.items():
        yield row(market, f"has had no price since {day}", severity=(today() - day).days * 1e-12)
    for market, snapshot in manifest.last_snapshots.items():
        if manifest.last_days.get(market, snapshot) - snapshot > STALE_POPULATION_DAYS * DAY:
            yield row(market, f"has had no population snapshot since {snapshot}")


def _of_tokens(connection: sa.Connection, inputs: Inputs) -> Iterator[Doubt]:
    settings, index, member = (
        inputs.manifest.settings,
        tables.indices.c,
        tables.token_constituents.c,
    )
    yield from absences.in_the_settings(settings, inputs.tokens)
    idle = (
        sa.select(index.slug, tables.tokens.c.symbol, member.ineligible_since)
        .select_from(tables.token_constituents.join(tables.indices).join(tables.tokens))
        .where(member.ineligible_since.is_not(None), ~index.retired)
    )
    yield from (absences.skipped(*row) for row in connection.execute(idle))
    waiting = frames.read(connection, sa.select(index.slug).where(index.inception_date.is_(None)))
    held_up = [i for i in definitions(settings).values() if i.members and i.slug in waiting["slug"]]
    if held_up:
        last = inputs.manifest.horizon or date.min
        quotes = inputs.between("quotes", TOKENS, last - 366 * DAY, last)
        yield from (doubt for i in held_up for doubt in absences.holding_up(i, quotes))
