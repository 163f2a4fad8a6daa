"""Finds the fair value of each row of a collection: stored, its counterpart's, or estimated."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.identity.counterparts import find_counterparts
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards import card_values
from tcg_indices.queries.cards.card_values import VALUES, Values
from tcg_indices.queries.reader import Reader

_MOST_KEPT = 100_000


def add_fair_values(reader: Reader, rows: pl.DataFrame, on: date) -> pl.DataFrame:
    """Add each row's stored fair value as of a day, else its counterpart's, else an estimate.

    A counterpart is the same card in a fetched set or the user's own, and a row that is valued by
    it takes its id. Rows with a `problem` or an `own_value` get no fair value.
    """
    rows = rows.with_row_index("place")
    is_wanted = pl.col("problem").is_null() & pl.col("own_value").is_null()
    atoms = rows.filter(is_wanted).select("place", *ATOM).drop_nulls()
    values = _add_stored_values(reader, atoms, on)
    # Counterparts and estimates cost far more than stored values, so only rows that need them ask.
    if (counterparts := _move_to_counterparts(reader, atoms.join(values, "place", "anti"))).height:
        values = pl.concat([values, _add_stored_values(reader, counterparts, on)])
    if (lacking := pl.concat([atoms, counterparts]).join(values, "place", "anti")).height:
        estimates = _get_estimates(reader, on).look_up(reader, lacking)
        values = pl.concat([values, lacking.join(estimates, ATOM, maintain_order="left")])
    values = values.unique("place", keep="first").drop("grader", "grade")
    both = rows.join(values, "place", "left", maintain_order="left")
    return both.with_columns(printing_id=pl.coalesce("printing_id_right", "printing_id"))


def _add_stored_values(reader: Reader, atoms: pl.DataFrame, on: date) -> pl.DataFrame:
    """Add each atom's latest stored fair value as of a day, dropping atoms with none."""
    ids = atoms["printing_id"].unique()
    return atoms.join(card_values.read_latest(reader.home, ids, on, estimates=False), ATOM)


def _move_to_counterparts(reader: Reader, atoms: pl.DataFrame) -> pl.DataFrame:
    """Replace each atom's printing by the same card in a fetched set or the user's own.

    Atoms with no such card are dropped, as are the user's graded ones: fetched prices are raw.
    """
    printings = reader.inputs.printings
    fetched = printings.join(atoms, "printing_id", "semi").filter(is_fetched())["printing_id"]
    # What is fetched is ungraded.
    atoms = atoms.filter((pl.col("grader") == RAW) | pl.col("printing_id").is_in(fetched.implode()))
    counterparts = find_counterparts(printings, atoms["printing_id"])
    return (
        atoms.join(counterparts, "printing_id")
        .with_columns(printing_id="counterpart_id")
        .drop("counterpart_id")
    )


@dataclass
class _Estimates:
    """A cache of one day's estimated values. A saved collection asks for them at each visit."""

    on: date
    #: A row for each atom that was asked for, with a null `fair_value` if it has no estimate.
    _known: Values = field(default_factory=VALUES.to_frame)

    def look_up(self, reader: Reader, atoms: pl.DataFrame) -> Values:
        """Return all cached estimates, after computing and caching those of any new atoms."""
        known = self._known
        if (new := atoms.select(ATOM).unique().join(known, ATOM, "anti")).height:
            ids, grades = new["printing_id"].unique(), new["grade"].unique().to_list()
            values = card_values.read_latest(reader.home, ids, self.on, grades=grades)
            known = pl.concat([known, new.join(values, ATOM, "left")])
            self._known = known.tail(_MOST_KEPT)
        return known.drop_nulls("fair_value")


@cache_until_changed
def _get_estimates(reader: Reader, on: date) -> _Estimates:
    """Return the cache of one day's estimates, which starts empty and is kept for reuse."""
    return _Estimates(on)
