"""The sets that a basket gives by an everyday name, such as `Base Set` or `WOTC`."""

import re
from collections.abc import Iterable

import polars as pl

from tcg_indices.domain.names.everyday_words import FIRST_EDITION, SHADOWLESS, UNLIMITED
from tcg_indices.domain.names.set_names import read_set_name
from tcg_indices.domain.schemas import Printings

_EDITION = (
    pl.when("is_first_edition")
    .then(pl.lit(FIRST_EDITION))
    .when("is_shadowless")
    .then(pl.lit(SHADOWLESS))
    .otherwise(pl.lit(UNLIMITED))
)


def is_in_named_sets(wanted: Iterable[str], printings: Printings) -> pl.Expr:
    """Mark the printings of the sets with any of these names, in the edition that the name gives.

    A value that is written like a slug, or that is a set's slug, is no name.
    """
    names = [name for name in wanted if not re.fullmatch(r"[a-z0-9-]*|.*\*.*", name)]
    if not names:
        return pl.lit(False)
    sets = printings.group_by("set_id").agg(pl.first("set_name", "set_slug"), pl.min("game"))
    known = {n: read_set_name(name, game) for n, name, _, game in sets.rows()}
    tests = [pl.lit(False)]
    for asked in (read_set_name(name) for name in names if name.lower() not in sets["set_slug"]):
        chosen = {n: other.edition for n, other in known.items() if asked.selects(other)}
        whole = [n for n, edition in chosen.items() if asked.edition in (None, edition)]
        mixed = [n for n, edition in chosen.items() if asked.edition and not edition]
        tests.append(_is_in(whole) | (_is_in(mixed) & _EDITION.eq(asked.edition or "")))
    return pl.any_horizontal(tests)


def _is_in(set_ids: list[int]) -> pl.Expr:
    """Mark the rows whose `set_id` is one of the given ids."""
    return pl.col("set_id").is_in(pl.Series(set_ids, dtype=pl.Int64).implode())
