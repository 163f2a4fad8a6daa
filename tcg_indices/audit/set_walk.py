"""Verifying card indices: a set's atom-days are read once, for all that hold them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
import sqlalchemy as sa

from tcg_indices.audit import replay
from tcg_indices.audit.card_holdings import Portion, Sheet, Source, cut_into_spans, list_days
from tcg_indices.audit.checks import row_checks
from tcg_indices.audit.holdings import Array, Changes
from tcg_indices.audit.index_batch import AT_REBALANCES, Batch, Findings
from tcg_indices.audit.input_facts import Evidence
from tcg_indices.audit.reach import CATCH_UP, Reach
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.queries.atom_days import read_atom_days
from tcg_indices.storage.sql import tables


class Holder(NamedTuple):
    """An index, as far as it holds the atoms of one set."""

    reach: Reach
    portion: Portion
    changes: Changes
    found: Findings


def find_holders(batch: Batch) -> dict[int, list[Holder]]:
    """Return for each set the batch's indices that have held any of its atoms."""
    key, found = ["index_id", "set_id"], defaultdict(list)
    sets = batch.spells.select(*key, "member").unique(["index_id", "member"])
    any_set = sets.group_by("index_id").agg(any_set=pl.min("set_id"))
    # A member that has no spell yet counts only at a close, for which any set will do.
    placed = batch.changes.join(sets, ["index_id", "member"], "left").join(any_set, "index_id")
    placed = placed.with_columns(pl.coalesce("set_id", "any_set"))
    changes, editions = (part.partition_by(key, as_dict=True) for part in (placed, batch.editions))
    reaches = {reach.id: reach for reach in batch.reaches}
    for (index_id, set_id), spells in batch.spells.partition_by(key, as_dict=True).items():
        reach, own = reaches[index_id], Changes.of(changes.get((index_id, set_id), placed[:0]))
        published = reach.values["day"].to_numpy()
        portion = Portion(
            index_id,
            spells,
            editions.get((index_id, set_id), batch.editions[:0]),
            own.members,
            published[published >= reach.replayed_from],
            reach.history.terms,
            reach.files_through,
        )
        found[set_id].append(Holder(reach, portion, own, batch.found))
    return found


@dataclass
class SetWalk:
    connection: sa.Connection
    evidence: Evidence
    set_id: int
    holders: list[Holder]

    def run(self) -> None:
        """Read the set's atom-days span by span, and replay every index that holds them."""
        if not self.holders:
            return
        # A basket's portion is taken through all of its days, also those before the set's first.
        days = [day for h in self.holders for day in (*h.reach.days[:1], *h.reach.days[-1:])]
        first = min(
            *days, *(h.portion.spells["first_day"].sort()[0] for h in self.holders), date.max
        )
        last = max(*days, *(holder.reach.through for holder in self.holders), first)
        for span in cut_into_spans(first, last, len(self._atoms)):
            # There is one source, unless a run is under way or an index was retired.
            sharing = defaultdict(list)
            for holder in self.holders:
                sharing[holder.portion.source(*span)].append(holder)
            for source, readers in sharing.items():
                sheet = Sheet(self._read(source, span[0], readers), self._atoms, *span)
                for holder in readers:
                    _take(holder, sheet)

    @cached_property
    def _atoms(self) -> Array:
        """The distinct atoms of this set that any of the walked indices holds, sorted."""
        return np.unique(np.concatenate([holder.portion.members for holder in self.holders]))

    @cached_property
    def _current_editions(self) -> set[int]:
        """The ids of the set's editions that are marked as current in the database."""
        edition = tables.editions.c
        query = sa.select(edition.id).where(edition.set_id == self.set_id, edition.is_current)
        return set(self.connection.scalars(query))

    def _read(self, source: Source, first: date, readers: list[Holder]) -> AtomDays:
        """Read a source's atom-days, checking the stored ones and adding pruned ones."""
        alone = self.holders[0].reach.id if len(self.holders) == 1 else None
        stored = read_atom_days(self.connection, source.by_span(), held_by=alone)
        if reason := self._compare_with_inputs(source, stored, readers):
            for holder in readers:
                holder.reach.verdict.note(
                    f"atom-days not checked against the inputs, since {reason}"
                )
        if source.files_through < first:
            return stored
        return stored.vstack(self.evidence.atom_days([self.set_id], first, source.files_through))

    def _compare_with_inputs(
        self, source: Source, stored: AtomDays, readers: list[Holder]
    ) -> str | None:
        """Record where the stored atom-days differ from the inputs, which alone can show an edit.

        Gives the reason if they could not be compared.
        """
        through = self.evidence.atom_days_through(self.set_id)
        current = [
            list_days(first, min(last, through))
            for first, last, edition in source.editions
            if edition in self._current_editions and first <= through
        ]
        if not current:
            return None
        days, atoms = pl.Series(np.concatenate(current)), pl.Series(self._atoms)
        compared = pl.col("day").is_in(days.implode()) & pl.col("member").is_in(atoms.implode())
        try:
            made = self.evidence.atom_days([self.set_id], days[0], days[-1], compared)
        except UserError:
            return "their files are missing"
        spells = pl.concat(holder.portion.spells for holder in readers)
        differences = list(row_checks.check_atom_days(stored.filter(compared), made, spells))
        if differences and not self.evidence.still_stands():
            return CATCH_UP
        by_index = {holder.reach.id: holder for holder in readers}
        for difference in differences:
            # A retired index's edition may gain later days with a gap, where others were pruned.
            if difference.day <= (holder := by_index[difference.index_id]).reach.through:
                holder.found.differences.append(difference)
        return None


def _take(holder: Holder, sheet: Sheet) -> None:
    """Replay one index over a sheet's days, and add its sums and samples to the findings."""
    reach, portion, changes, found = holder
    eligible = portion.eligible(sheet)
    held = portion.held(eligible)
    found.paused.append(replay.total_days(reach.id, held, ~portion.is_published(held.days)))
    for published in portion.on_published_days(held):
        found.sums.append(replay.sum_links(reach.id, published, changes, reach.values))

    used, cells = changes.within(eligible)
    columns = [used.members, used.days, eligible.price[cells], eligible.units[cells]]
    found.at_rebalances.append(_make_frame(AT_REBALANCES, reach.id, columns))

    wanted = np.flatnonzero(np.isin(held.days, np.array(reach.sample_days, "datetime64[D]")))
    line, place = np.nonzero(~np.isnan(held.units[:, wanted]))
    cells = line, wanted[place]
    price, copies, confidence = held.price[cells], held.copies[cells], held.confidence[cells]
    columns = [held.members[line], held.days[cells[1]], price, copies, confidence]
    found.samples.append(
        _make_frame(row_checks.SAMPLE, reach.id, [*columns, price * held.units[cells]])
    )


def _make_frame(schema: pl.Schema, index_id: int, columns: list[Array]) -> pl.DataFrame:
    """Make a frame of one index's columns, without the rows whose last column is NaN."""
    known = ~np.isnan(columns[-1])
    parts = [np.full(known.sum(), index_id), *(column[known] for column in columns)]
    return pl.DataFrame(dict(zip(schema, parts, strict=True)), schema)
