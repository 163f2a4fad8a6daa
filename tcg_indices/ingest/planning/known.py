"""Finds the layout that a header has: one in the settings, else a program's in `layouts/`."""

import tomllib
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.resources import files

from tcg_indices.domain.source_options import Layout, SourceOptions
from tcg_indices.ingest.planning.headings import join_words


@cache
def load_known_layouts() -> list[Layout]:
    """Read the built-in layouts of programs' exports, in the order in which they are tried."""
    paths = sorted((files(__package__) / "layouts").iterdir(), key=lambda path: path.name)
    layouts = [Layout.model_validate(tomllib.loads(path.read_text("utf-8"))) for path in paths]
    return sorted(layouts, key=lambda layout: (not layout.rank, layout.rank))


def as_list(headings: str | list[str]) -> list[str]:
    """Wrap a single heading in a list, and return a list unchanged."""
    return [headings] if isinstance(headings, str) else headings


def find_layouts(header: Sequence[str], options: SourceOptions) -> list[Layout]:
    """List the layouts that fit a header: the settings' most specific, then a built-in one."""
    names = frozenset(map(join_words, header))
    own = [layout for layout in options.layouts if _fits(layout, names)]
    most = max((len(layout.signs) for layout in own), default=0)
    closest = [layout for layout in own if len(layout.signs) == most]
    return closest + _find_first_known(names)


def _fits(layout: Layout, names: frozenset[str]) -> bool:
    """Return whether the headings include each of those by which a layout is known, its `signs`."""
    return all(not names.isdisjoint(map(join_words, as_list(sign))) for sign in layout.signs)


@lru_cache(maxsize=256)
def _find_first_known(names: frozenset[str]) -> list[Layout]:
    """Return a list of the first built-in layout that these headings fit, or an empty list."""
    return [layout for layout in load_known_layouts() if _fits(layout, names)][:1]


def find_layout(table: str, header: Sequence[str], options: SourceOptions) -> Layout | None:
    """Return the layout by which a header is read as this table, if there is one."""
    return next((each for each in find_layouts(header, options) if table in each.tables), None)


def find_export_layout(header: Sequence[str], options: SourceOptions) -> Layout | None:
    """Return the layout of a known program's export that fits a header, or None.

    Such a layout has a `rank`, and decides the sheet's table whatever the file is called.
    """
    return next((layout for layout in find_layouts(header, options) if layout.rank), None)
