"""`explain` and `verify`."""

from datetime import date

from tcg_indices.audit import explain as explaining
from tcg_indices.cli.terminal import SIMULATED, change, counted, number, print_table, printable
from tcg_indices.store import database
from tcg_indices.store.home import Home


def explain(home: Home, slug: str, first: date | None, last: date | None, top: int) -> None:
    with database.reading(home) as connection:
        found = explaining.explain(home, connection, slug, first, last)
    print(printable(found.name))
    if found.simulated:
        print(SIMULATED)
    if found.start_date == found.end_date:
        print(f"It begins on {found.end_date} at {number(found.end_level, 4)}: nothing has moved.")
        return
    print(
        f"{number(found.start_level, 4)} on {found.start_date} to {number(found.end_level, 4)} on "
        f"{found.end_date} ({change(found.end_level, found.start_level)})\n"
    )
    members = found.members
    shown = members.filter(members["exact_points"] != 0).head(top) if top else members
    rows, rest = shown.select("name", "points").rows(), members.slice(shown.height)
    if rest.height:
        label = counted(rest.height, "other member" if rows else "member")
        rows.append((label, rest["points"].sum()))
    _print_sum(["Member", "Points"], rows, found.change)
    if found.start_divisor is not None and found.end_divisor is not None:
        print(f"\nDivisor {number(found.start_divisor, 4)} to {number(found.end_divisor, 4)}\n")
        causes = found.divisor_changes.select("cause", "change").rows()
        rows = [(cause.capitalize(), amount) for cause, amount in causes]
        _print_sum(["Cause", "Change"], rows, found.end_divisor - found.start_divisor)


def _print_sum(header: list[str], rows: list[tuple[str, float]], total: float) -> None:
    print_table(header, [[name, f"{amount:+z,.4f}"] for name, amount in [*rows, ("Total", total)]])
