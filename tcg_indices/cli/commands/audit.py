"""`explain` and `verify`."""

from collections import defaultdict
from datetime import date

import sqlalchemy as sa

from tcg_indices.audit import explain as explaining
from tcg_indices.cli.terminal import (
    SIMULATED,
    change,
    counted,
    meter,
    number,
    print_table,
    printable,
)
from tcg_indices.domain.errors import UserError
from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables


def explain(home: Home, slug: str, first: date | None, last: date | None, top: int) -> None:
    """Print which members moved a level, the `top` largest by name, and what moved its divisor."""
    with database.reading(home) as connection:
        move = explaining.explain(home, connection, slug, first, last)
    print(printable(move.name))
    if move.simulated:
        print(SIMULATED)
    if move.start_date == move.end_date:
        print(f"It begins on {move.end_date} at {number(move.end_level, 4)}: nothing has moved.")
        return
    print(
        f"{number(move.start_level, 4)} on {move.start_date} to {number(move.end_level, 4)} on "
        f"{move.end_date} ({change(move.end_level, move.start_level)})\n"
    )
    members = move.members
    shown = members.filter(members["exact_points"] != 0).head(top) if top else members
    rows, rest = shown.select("name", "points").rows(), members.slice(shown.height)
    if rest.height:
        label = counted(rest.height, "other member" if rows else "member")
        rows.append((label, rest["points"].sum()))
    _print_sum(["Member", "Points"], rows, move.change)
    if move.start_divisor is not None and move.end_divisor is not None:
        print(f"\nDivisor {number(move.start_divisor, 4)} to {number(move.end_divisor, 4)}\n")
        causes = move.divisor_changes.select("cause", "change").rows()
        rows = [(cause.capitalize(), amount) for cause, amount in causes]
        _print_sum(["Cause", "Change"], rows, move.end_divisor - move.start_divisor)


def _print_sum(header: list[str], rows: list[tuple[str, float]], total: float) -> None:
    """Print a table of named, signed amounts, with the given total as its last row."""
    print_table(header, [[name, f"{amount:+z,.4f}"] for name, amount in [*rows, ("Total", total)]])


def verify(home: Home, slug: str | None) -> None:
    """Replay one index or all, and print what was checked, or raise the first difference."""
    from tcg_indices.audit import verify as verifying

    with database.reading(home) as connection:
        ids, values = Export(connection, slug).indices["id"], tables.index_values
        query = sa.select(sa.func.count()).select_from(values)
        days = connection.scalar(query.where(values.c.index_id == ids[0]) if slug else query) or 0
        with meter("the replay", days) as advance:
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
        print(printable(f"{_list_first_few(slugs)}: {note}."))
    if differing := [(v.slug, *v.difference) for v in verdicts if v.difference]:
        (first, day, what), *others = differing
        more = (
            f"\nAlso differing: {_list_first_few([other[0] for other in others])}."
            if others
            else ""
        )
        raise UserError(
            printable(f"{first} differs on {day}: {what}.{more}\n")
            + "`tcg-indices run --recompute` computes all history again from the stored inputs."
        )
    print(
        f"No difference in {counted(len(verdicts), 'index', 'indices')}: "
        f"{counted(sum(v.levels for v in verdicts), 'level')}, "
        f"{counted(sum(v.contributions for v in verdicts), 'contribution')} and "
        f"{counted(sum(v.events for v in verdicts), 'rebalance')} checked."
    )


def _list_first_few(slugs: list[str], most: int = 3) -> str:
    """Join the first few slugs with commas, and say how many more there are."""
    return ", ".join(slugs[:most]) + (f" and {len(slugs) - most:,} more" if slugs[most:] else "")
