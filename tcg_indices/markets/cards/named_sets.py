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
    """Test whether a printing's set has one of these everyday names, such as `Base Set`.

    A name that gives an edition matches only that edition. Slugs and wildcards are ignored.
    """
    names = [name for name in wanted if not re.fullmatch(r"[a-z0-9-]*|.*\*.*", name)]
    if not names:
        return pl.lit(False)
    sets = printings.group_by("set_id").agg(pl.first("set_name", "set_slug"), pl.min("game"))
    set_names = {n: read_set_name(name, game) for n, name, _, game in sets.rows()}
    tests = [pl.lit(False)]
    for wanted_name in (
        read_set_name(name) for name in names if name.lower() not in sets["set_slug"]
    ):
        editions = {
            n: other.edition for n, other in set_names.items() if wanted_name.selects(other)
        }
        whole = [n for n, edition in editions.items() if wanted_name.edition in (None, edition)]
        mixed = [n for n, edition in editions.items() if wanted_name.edition and not edition]
        tests.append(_is_in(whole) | (_is_in(mixed) & _EDITION.eq(wanted_name.edition or "")))
    return pl.any_horizontal(tests)


def _is_in(set_ids: list[int]) -> pl.Expr:
    """Test whether a row's `set_id` is one of these."""
    return pl.col("set_id").is_in(pl.Series(set_ids, dtype=pl.Int64).implode())
