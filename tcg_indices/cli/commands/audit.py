"""`explain` and `verify`."""

from collections import defaultdict
from datetime import date

import sqlalchemy as sa

from tcg_indices.audit import explain as explaining
from tcg_indices.cli.terminal import (
    SIMULATED,
    format_change,
    format_count,
    format_number,
    join_first_few,
    make_printable,
    print_table,
    show_progress,
)
from tcg_indices.domain.errors import UserError
from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables


def explain(home: Home, slug: str, first: date | None, last: date | None, top: int) -> None:
    """Print which members moved a level, the `top` largest by name, and what moved its divisor."""
    with database.reading(home) as connection:
        move = explaining.explain(home, connection, slug, first, last)
    print(make_printable(move.name))
    if move.simulated:
        print(SIMULATED)
    start, end = format_number(move.start_level, 4), format_number(move.end_level, 4)
    if move.start_date == move.end_date:
        print(f"It begins on {move.end_date} at {end}: nothing has moved.")
        return
    change = format_change(move.end_level, move.start_level)
    print(f"{start} on {move.start_date} to {end} on {move.end_date} ({change})\n")
    members = move.members
    largest = members.filter(members["exact_points"] != 0).head(top) if top else members
    rows, rest = largest.select("name", "points").rows(), members.slice(largest.height)
    if rest.height:
        label = format_count(rest.height, "other member" if rows else "member")
        rows.append((label, rest["points"].sum()))
    _print_sum(["Member", "Points"], rows, move.change)
    if move.start_divisor is not None and move.end_divisor is not None:
        before, after = format_number(move.start_divisor, 4), format_number(move.end_divisor, 4)
        print(f"\nDivisor {before} to {after}\n")
        causes = move.divisor_changes.select("cause", "change").rows()
        rows = [(cause.capitalize(), amount) for cause, amount in causes]
        _print_sum(["Cause", "Change"], rows, move.end_divisor - move.start_divisor)


def _print_sum(header: list[str], rows: list[tuple[str, float]], total: float) -> None:
    """Print a table of named, signed amounts, with the given total as its last row."""
    print_table(header, [[name, f"{amount:+z,.4f}"] for name, amount in [*rows, ("Total", total)]])


def verify(home: Home, slug: str | None) -> None:
    """Recompute one index or all from the stored history, and print what was checked.

    Raises UserError that names the first difference, if there is one.
    """
    from tcg_indices.audit import verify as verifying

    with database.reading(home) as connection:
        ids, values = Export(connection, slug).indices["id"], tables.index_values
        query = sa.select(sa.func.count()).select_from(values)
        days = connection.scalar(query.where(values.c.index_id == ids[0]) if slug else query) or 0
        with show_progress("the replay", days) as advance:
            verdicts = list(verifying.verify(home, connection, slug, advance))
        if database.is_simulated(connection):
            print(SIMULATED)
    notes = defaultdict(list)
    for verdict in verdicts:
        if verdict.rebuilt and not verdict.difference:
            span = f"{verdict.rebuilt[0]} to {verdict.rebuilt[-1]}"
            notes[f"rebuilt the pruned days from {span} from the inputs"].append(verdict.slug)
        for limit in verdict.limits:
            notes[limit].append(verdict.slug)
    for note, slugs in notes.items():
        print(make_printable(f"{join_first_few(slugs)}: {note}."))
    if differing := [(v.slug, *v.difference) for v in verdicts if v.difference]:
        (first, day, what), *others = differing
        more = (
            f"\nAlso differing: {join_first_few([other[0] for other in others])}." if others else ""
        )
        raise UserError(
            make_printable(f"{first} differs on {day}: {what}.{more}\n")
            + "`tcg-indices run --recompute` computes all history again from the stored inputs."
        )
    print(
        f"No difference in {format_count(len(verdicts), 'index', 'indices')}: "
        f"{format_count(sum(v.levels for v in verdicts), 'level')}, "
        f"{format_count(sum(v.contributions for v in verdicts), 'contribution')} and "
        f"{format_count(sum(v.events for v in verdicts), 'rebalance')} checked."
    )
