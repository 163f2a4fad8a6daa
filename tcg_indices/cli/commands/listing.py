"""The `list` command, which prints a table of indices."""

import sys
from collections.abc import Callable
from typing import Any

from tcg_indices.cli.terminal import (
    SIMULATED,
    format_change,
    format_count,
    format_number,
    print_table,
    say,
)
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.reader import WEIGHTINGS, Reader, Row, open_reader
from tcg_indices.storage.home import Home

#: The rows in a page, where a person is looking.
SCREENFUL = 40
_PLACES = {"basket": 0, "set": 1, "print_run": 1, "tokens": 2, "benchmark": 2}


def list_indices(
    home: Home,
    text: str = "",
    *,
    kind: str | None = None,
    sort: str | None = None,
    reverse: bool = False,
    limit: int | None = None,
    page: int | None = None,
    everything: bool = False,
) -> None:
    """Print a table of the matching indices and their latest levels, paged if need be."""
    with open_reader(home) as reader:
        listed = [index for index in reader.indices() if _matches(index, text, kind)]
        slugs = {index["slug"] for index in listed}
        listed = [index for index in listed if everything or index["same_as"] not in slugs]
        listed = _sort_indices(reader, listed, sort, reverse)
        paged = page or (sys.stdout.isatty() and not everything)
        size, page = limit or (SCREENFUL if paged else max(1, len(listed))), page or 1
        last = max(1, -(-len(listed) // size))
        if page > last:
            raise InputError(f"There is no page {page}: the last is {last}.")
        rows = [_format_cells(reader, index) for index in listed[(page - 1) * size : page * size]]
    print_table(["Index", "Level", "Change", "Members", "As of", "Since", "Weighted by"], rows)
    if reader.simulated:
        print(SIMULATED)
    if last > 1:
        onward = f" --page {page + 1} shows the next, and --all every one." if page < last else ""
        say(f"Page {page} of {last}, of {format_count(len(listed), 'index', 'indices')}.{onward}")


def _matches(index: Row, text: str, kind: str | None) -> bool:
    """Tell whether an index is of this kind and has each word of the text in its slug."""
    is_raw = (index["grade_filter"] or "").startswith("raw_")
    is_of_kind = kind in (None, index["scope_type"]) or (kind == "raw" and is_raw)
    return is_of_kind and all(word in index["slug"] for word in text.lower().split())


def _sort_indices(reader: Reader, indices: list[Row], sort: str | None, reverse: bool) -> list[Row]:
    """Sort indices by name, or by a figure from the largest with those that lack it last.

    With no `sort`, the order is baskets, sets and tokens, with the market's baskets first.
    """

    def compute_daily_factor(index: Row) -> float | None:
        """Return the last level over the one before, or None if paused, retired or too new."""
        is_live = index["previous_value"] and not (index["retired"] or reader.is_paused(index))
        return index["current_value"] / index["previous_value"] if is_live else None

    figures: dict[str | None, Callable[[Row], Any]] = {
        "level": lambda index: index["current_value"],
        "change": compute_daily_factor,
        "members": lambda index: index["constituent_count"],
    }
    indices = sorted(indices, key=lambda index: index["slug"])
    if sort is None:
        indices.sort(key=lambda i: (_PLACES[i["scope_type"]], not _is_the_market(i)))
    if figure := figures.get(sort):
        known = sorted(
            (i for i in indices if figure(i) is not None), key=figure, reverse=not reverse
        )
        return known + [index for index in indices if figure(index) is None]
    return indices[::-1] if reverse else indices


def _is_the_market(index: Row) -> bool:
    """Tell whether an index is a basket whose slug starts with `market`."""
    return bool(index["scope_type"] == "basket" and index["slug"].startswith("market"))


def _format_cells(reader: Reader, index: Row) -> list[str]:
    """Return the texts of one index's row in the table of indices."""
    moved = format_change(index["current_value"], index["previous_value"])
    return [
        index["slug"] + (" (retired)" if index["retired"] else ""),
        format_number(index["current_value"], 4),
        "paused" if reader.is_paused(index) else moved,
        format_number(index["constituent_count"], 0),
        str(index["last_published_on"] or "not begun"),
        str(index["inception_date"] or ""),
        WEIGHTINGS.get(index["weighting"], ""),
    ]
