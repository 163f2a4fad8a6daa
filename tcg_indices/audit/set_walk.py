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
from tcg_indices.audit.audited_index import CATCH_UP, AuditedIndex
from tcg_indices.audit.card_holdings import (
    AtomDaySource,
    AtomMatrices,
    Portion,
    list_days,
    split_into_spans,
)
from tcg_indices.audit.checks import row_checks
from tcg_indices.audit.holdings import Array, UnitChanges
from tcg_indices.audit.index_batch import AT_REBALANCES, Findings, IndexBatch
from tcg_indices.audit.input_facts import InputFacts
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.queries.atom_days import read_atom_days
from tcg_indices.storage.sql import tables


class Holder(NamedTuple):
    """One index's holdings in one set, and the findings to which their replay is added."""

    audited: AuditedIndex
    portion: Portion
    changes: UnitChanges
    findings: Findings


def find_holders(batch: IndexBatch) -> dict[int, list[Holder]]:
    """Map each set's id to the batch's indices that have ever held any of its atoms."""
    key, holders = ["index_id", "set_id"], defaultdict(list)
    sets = batch.spells.select(*key, "member").unique(["index_id", "member"])
    any_set = sets.group_by("index_id").agg(any_set=pl.min("set_id"))
    # A member that has no spell yet counts only at a close, for which any set will do.
    placed = batch.changes.join(sets, ["index_id", "member"], "left").join(any_set, "index_id")
    placed = placed.with_columns(pl.coalesce("set_id", "any_set"))
    changes, editions = (part.partition_by(key, as_dict=True) for part in (placed, batch.editions))
    audited_indices = {audited.id: audited for audited in batch.audited_indices}
    for (index_id, set_id), spells in batch.spells.partition_by(key, as_dict=True).items():
        audited, unit_changes = (
            audited_indices[index_id],
            UnitChanges.of(changes.get((index_id, set_id), placed[:0])),
        )
        published = audited.values["day"].to_numpy()
        portion = Portion(
            index_id,
            spells,
            editions.get((index_id, set_id), batch.editions[:0]),
            unit_changes.members,
            published[published >= audited.replayed_from],
            audited.history.terms,
            audited.files_through,
        )
        holders[set_id].append(Holder(audited, portion, unit_changes, batch.findings))
    return holders


@dataclass
class SetWalk:
    """Replays one set's part of every index that holds it, reading its prices only once."""

    connection: sa.Connection
    facts: InputFacts
    set_id: int
    holders: list[Holder]

    def run(self) -> None:
        """Read the set's daily prices span by span, and replay every index that holds them.

        The sums and differences are added to each holder's findings.
        """
        if not self.holders:
            return
        # A basket's portion is taken through all of its days, also those before the set's first.
        days = [day for h in self.holders for day in (*h.audited.days[:1], *h.audited.days[-1:])]
        first = min(
            *days, *(h.portion.spells["first_day"].sort()[0] for h in self.holders), date.max
        )
        last = max(*days, *(holder.audited.through for holder in self.holders), first)
        for span in split_into_spans(first, last, len(self._atoms)):
            # There is one source, unless a run is under way or an index was retired.
            sharing = defaultdict(list)
            for holder in self.holders:
                sharing[holder.portion.source(*span)].append(holder)
            for source, readers in sharing.items():
                matrices = AtomMatrices(self._read(source, span[0], readers), self._atoms, *span)
                for holder in readers:
                    _replay_holder(holder, matrices)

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

    def _read(self, source: AtomDaySource, first: date, readers: list[Holder]) -> AtomDays:
        """Read the set's atom-days from the database, and any pruned ones from files.

        Those from the database are compared with the files. A difference is recorded for the
        `readers`, and so is the reason if no comparison was possible.
        """
        alone = self.holders[0].audited.id if len(self.holders) == 1 else None
        stored = read_atom_days(self.connection, source.by_span(), held_by=alone)
        if reason := self._compare_with_inputs(source, stored, readers):
            for holder in readers:
                holder.audited.verdict.note(
                    f"atom-days not checked against the inputs, since {reason}"
                )
        if source.files_through < first:
            return stored
        return stored.vstack(self.facts.atom_days([self.set_id], first, source.files_through))

    def _compare_with_inputs(
        self, source: AtomDaySource, stored: AtomDays, readers: list[Holder]
    ) -> str | None:
        """Record where the database's atom-days differ from those in the home's derived files.

        Differences go to the findings of the indices that held the atom. Return the reason if they
        could not be compared, and otherwise None.
        """
        through = self.facts.atom_days_through(self.set_id)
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
            derived = self.facts.atom_days([self.set_id], days[0], days[-1], compared)
        except UserError:
            return "their files are missing"
        spells = pl.concat(holder.portion.spells for holder in readers)
        differences = list(row_checks.check_atom_days(stored.filter(compared), derived, spells))
        if differences and not self.facts.is_unchanged():
            return CATCH_UP
        by_index = {holder.audited.id: holder for holder in readers}
        for difference in differences:
            # A retired index's edition may gain later days with a gap, where others were pruned.
            if difference.day <= (holder := by_index[difference.index_id]).audited.through:
                holder.findings.differences.append(difference)
        return None


def _replay_holder(holder: Holder, matrices: AtomMatrices) -> None:
    """Replay one index's part of a set over these days, and add the results to its findings.

    They are its daily sums, its prices and units at rebalances, and its rows on the sample days.
    """
    audited, portion, changes, findings = holder
    eligible = portion.eligible(matrices)
    held = portion.held(eligible)
    findings.paused.append(replay.sum_days(audited.id, held, ~portion.is_published(held.days)))
    for published in portion.on_published_days(held):
        findings.sums.append(replay.sum_links(audited.id, published, changes, audited.values))

    used, cells = changes.within(eligible)
    columns = [used.members, used.days, eligible.price[cells], eligible.units[cells]]
    findings.at_rebalances.append(_make_frame(AT_REBALANCES, audited.id, columns))

    wanted = np.flatnonzero(np.isin(held.days, np.array(audited.sample_days, "datetime64[D]")))
    line, place = np.nonzero(~np.isnan(held.units[:, wanted]))
    cells = line, wanted[place]
    price, copies, confidence = held.price[cells], held.copies[cells], held.confidence[cells]
    columns = [held.members[line], held.days[cells[1]], price, copies, confidence]
    findings.samples.append(
        _make_frame(row_checks.SAMPLE, audited.id, [*columns, price * held.units[cells]])
    )


def _make_frame(schema: pl.Schema, index_id: int, columns: list[Array]) -> pl.DataFrame:
    """Make a frame of `index_id` and these columns, less the rows whose last column is NaN."""
    known = ~np.isnan(columns[-1])
    parts = [np.full(known.sum(), index_id), *(column[known] for column in columns)]
    return pl.DataFrame(dict(zip(schema, parts, strict=True)), schema)
