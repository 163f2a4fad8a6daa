"""Data goes to standard output; progress and warnings go to standard error."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

SIMULATED = "Simulated data: every card, token and price here is invented."


def say(message: str) -> None:
    """Print a line to standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Replace control characters with spaces, so that users' text cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Print columns that never wrap, so that a slug can be copied. The first `left` are text."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = (
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print(printable("  ".join(cells).rstrip().replace("\n", " ")))


def number(value: float | None, decimals: int = 2) -> str:
    """Write a number with separators, and None as nothing."""
    return "" if value is None else f"{value:,.{decimals}f}"


def change(now: float | None, before: float | None) -> str:
    """Write the change from `before` to `now` as a signed percentage."""
    return "" if now is None or not before else f"{now / before - 1:+.2%}"


def counted(count: int, one: str, many: str = "") -> str:
    """Write a count with its noun in the right number: 1 set, 2 sets."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


@contextmanager
def meter(name: str, total: int, verb: str = "Computing") -> Iterator[Callable[[int], None]]:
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
