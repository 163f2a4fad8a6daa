"""Prints and formats for a terminal: data to standard output, the rest to standard error."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

SIMULATED = "Simulated data: every card, token and price here is invented."


def say(message: str) -> None:
    """Print a line to standard error."""
    print(make_printable(message), file=sys.stderr, flush=True)


def make_printable(text: str) -> str:
    """Replace control characters with spaces, so that users' text cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Print a table in aligned columns that never wrap, so that a slug can be copied.

    The first `left` columns are aligned left, and the others right.
    """
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = (
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print(make_printable("  ".join(cells).rstrip().replace("\n", " ")))


def format_number(value: float | None, decimals: int = 2) -> str:
    """Format a number with thousands separators, or return "" for None."""
    return "" if value is None else f"{value:,.{decimals}f}"


def format_change(now: float | None, before: float | None) -> str:
    """Format the change from `before` to `now` as a signed percentage, or "" if one is missing."""
    return "" if now is None or not before else f"{now / before - 1:+.2%}"


def format_count(count: int, one: str, many: str = "") -> str:
    """Format a count with its noun in the singular or the plural: 1 set, 2 sets."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def join_first_few(names: Sequence[str], most: int = 3, separator: str = ", ") -> str:
    """Join the first few names, and say how many more there are: "a, b, c and 2 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


@contextmanager
def show_progress(
    name: str, total: int, verb: str = "Computing"
) -> Iterator[Callable[[int], None]]:
    """Show a progress bar on a terminal or one line elsewhere, and yield a way to advance it."""
    if not (total and sys.stderr.isatty()):
        if total:
            say(f"{verb} {name}")
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = [progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()]
    with progress.Progress(f"{name:<23}", *columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(name, total=total)
        yield lambda done: bar.advance(task, done)
        bar.update(task, completed=total)
