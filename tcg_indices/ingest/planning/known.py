"""Finds the layout that a header has: one in the settings, else a program's in `layouts/`."""

import tomllib
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.resources import files

from tcg_indices.domain.source_options import Layout, SourceOptions
from tcg_indices.ingest.planning.headings import joined


@cache
def known_layouts() -> list[Layout]:
    paths = sorted((files(__package__) / "layouts").iterdir(), key=lambda path: path.name)
    layouts = [Layout.model_validate(tomllib.loads(path.read_text("utf-8"))) for path in paths]
    return sorted(layouts, key=lambda layout: (not layout.rank, layout.rank))


def listed(headings: str | list[str]) -> list[str]:
    return [headings] if isinstance(headings, str) else headings


def layouts_of(header: Sequence[str], options: SourceOptions) -> list[Layout]:
    """List the layouts that fit: the settings' closest, one for each table, then a program's."""
    names = frozenset(map(joined, header))
    own = [layout for layout in options.layouts if _fits(layout, names)]
    most = max((len(layout.signs) for layout in own), default=0)
    closest = [layout for layout in own if len(layout.signs) == most]
    return closest + _first_known_layout(names)


def _fits(layout: Layout, names: frozenset[str]) -> bool:
    return all(not names.isdisjoint(map(joined, listed(sign))) for sign in layout.signs)


@lru_cache(maxsize=256)
def _first_known_layout(names: frozenset[str]) -> list[Layout]:
    """Return the first known layout that these headings fit, in a list that is empty if none is."""
    return [layout for layout in known_layouts() if _fits(layout, names)][:1]


def layout_for(table: str, header: Sequence[str], options: SourceOptions) -> Layout | None:
    return next((each for each in layouts_of(header, options) if table in each.tables), None)


def export_of(header: Sequence[str], options: SourceOptions) -> Layout | None:
    """Return the layout that decides a sheet's table whatever its name, if there is one."""
    return next((layout for layout in layouts_of(header, options) if layout.rank), None)
