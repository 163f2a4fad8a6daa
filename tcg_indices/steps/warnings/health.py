"""All warnings together: those stored with their day, and those about the state of things now."""

from collections.abc import Iterator
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY, today
from tcg_indices.domain.groups import OF_TOKENS, TOKENS, market_key
from tcg_indices.markets.tokens import absences
from tcg_indices.markets.tokens.absences import Doubt
from tcg_indices.markets.tokens.token_indices import get_token_indices
from tcg_indices.steps.step_graph import Branch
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
#: These are about a state that began on their day. They apply until it ends.
_LASTING = ("paused", "absent_member")
_NAMED_STALE_SETS = 3


def list_warnings(
    connection: sa.Connection, inputs: Inputs, first: date, last: date, branch: Branch | None = None
) -> Warnings:
    """Return the stored warnings of these days and those about the present state, worst first.

    The latter are pauses, stale inputs and absent tokens. Each row has its text as `line`. With a
    `branch`, only those about cards, or tokens, are returned.
    """
    kind = tables.warnings.c.kind
    parts = [
        warnings.read_between(connection, first, last, kind.not_in(_LASTING)),
        _read_lasting(connection),
        _warn_of_stale_markets(inputs),
    ]
    if TOKENS in inputs.markets["key"] and branch != "cards":
        common = {"unit": TOKENS, "severity": TOKEN_SEVERITY}
        doubts = [doubt._asdict() | common for doubt in _find_absent_tokens(connection, inputs)]
        parts.append(pl.DataFrame(doubts, WARNINGS))
    keys = pl.concat(
        [
            inputs.markets.select("key", of_tokens=pl.col("key") == TOKENS),
            inputs.groups.select("key", of_tokens=pl.col("kind").is_in(OF_TOKENS)),
        ]
    )
    keys = keys.filter(of_tokens=branch == "tokens") if branch else keys
    rows = pl.concat(parts).filter(pl.col("unit").is_in(keys["key"].implode()))
    day = pl.col("as_of_date").cast(pl.String) + ":"
    return rows.sort(
        *["severity", "as_of_date", "subject", "message"],
        descending=[True, True, False, False],
        nulls_last=True,
    ).with_columns(line=pl.concat_str(day, "subject", "message", separator=" ", ignore_nulls=True))


def _read_lasting(connection: sa.Connection) -> Warnings:
    """Read the stored warnings that still apply: of indices still paused, and tokens still absent.

    A pause ends with the index's next level, and an absence with its next rebalance.
    """
    row, index = tables.warnings.c, tables.indices.c
    reviewed = sa.func.coalesce(index.last_rebalanced_at, index.inception_date)
    still_applies = sa.select(index.id).where(
        index.slug == row.slug,
        ~index.retired,
        sa.case(
            (row.kind == "paused", row.as_of_date > index.last_published_on),
            else_=row.as_of_date >= reviewed,
        ),
    )
    return warnings.read_between(
        connection, date.min, date.max, row.kind.in_(_LASTING), still_applies.exists()
    )


def _warn_of_stale_markets(inputs: Inputs) -> Warnings:
    """Return a warning for each market whose prices or population reports have stopped coming.

    More than three sets whose prices ended with the newest data share one warning.
    """
    last, snapshot = pl.col("last_day"), pl.col("last_snapshot")
    longest_gap = max(STALE_PRICE_DAYS, inputs.manifest.settings.stale_after_days or 0) * DAY
    is_of_cards, age = pl.col("key") != TOKENS, pl.lit(today()) - last
    is_stale, is_unsurveyed = age > longest_gap, last - snapshot > STALE_POPULATION_DAYS * DAY
    markets = inputs.markets.with_columns(newest=last.filter(is_of_cards).max()).filter(
        is_stale | is_unsurveyed
    )
    if markets.is_empty():
        return WARNINGS.to_frame()
    names = (
        inputs.printings.select("set_id", "set_name")
        .unique("set_id")
        .select(market_key(), "set_name")
    )
    subject = (
        pl.when(is_of_cards)
        .then(pl.coalesce("set_name", "key"))
        .otherwise(pl.lit("The token market"))
    )
    markets = markets.join(names, "key", "left", maintain_order="left").with_columns(
        subject=subject, unit="key"
    )
    stale = markets.filter(is_stale)
    # Where the data as a whole ends, it is the sets that ended earlier that need naming.
    alike = stale.filter(is_of_cards, pl.col("newest") - last <= longest_gap)
    alike = alike if alike.height > _NAMED_STALE_SETS else alike.clear()
    parts = [
        alike.select(
            pl.first("unit"),
            subject=pl.format("{} sets", pl.len()),
            message=pl.format("have had no price after {}", last.max()),
            severity=1e-6,
        ).drop_nulls(),
        stale.join(alike, "key", "anti").select(
            *["unit", "subject"],
            message=pl.format("has had no price since {}", last),
            severity=age.dt.total_days() * 1e-12,
        ),
        markets.filter(is_unsurveyed).select(
            *["unit", "subject"],
            message=pl.format("has had no population snapshot since {}", snapshot),
            severity=0.0,
        ),
    ]
    rows = pl.concat(parts).with_columns(kind=pl.lit("stale_inputs"))
    return rows.match_to_schema(WARNINGS, missing_columns="insert")


def _find_absent_tokens(connection: sa.Connection, inputs: Inputs) -> Iterator[Doubt]:
    """Yield a warning for each token that the settings name and that is missing from an index.

    It may be unknown, skipped at present, or keeping its index from beginning.
    """
    settings, index, member = (
        inputs.manifest.settings,
        tables.indices.c,
        tables.token_constituents.c,
    )
    yield from absences.find_settings_doubts(settings, inputs.tokens)
    idle = (
        sa.select(index.slug, tables.tokens.c.symbol, member.ineligible_since)
        .select_from(tables.token_constituents.join(tables.indices).join(tables.tokens))
        .where(member.ineligible_since.is_not(None), ~index.retired)
    )
    yield from (absences.describe_skipped(*row) for row in connection.execute(idle))
    waiting = frames.read(connection, sa.select(index.slug).where(index.inception_date.is_(None)))
    held_up = [
        i for i in get_token_indices(settings).values() if i.members and i.slug in waiting["slug"]
    ]
    if held_up:
        last = inputs.manifest.horizon or date.min
        quotes = inputs.rows("quotes", None, last - 366 * DAY, last)
        yield from (doubt for i in held_up for doubt in absences.explain_late_start(i, quotes))
