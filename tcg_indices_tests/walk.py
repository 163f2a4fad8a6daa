"""A random walk of a home through deliveries, partial runs and kills."""

import shutil
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from unittest import mock

import polars as pl
import pytest

from tcg_indices.audit.verify import verify
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.ingest.deliveries.tables import dated_rows, shards
from tcg_indices.ingest.source import Source
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.batching import Partitions
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.files import journal, segments
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.desk import Desk
from tcg_indices_tests.homes import (
    assert_same_tables,
    compute,
    deliver,
    fresh,
    materialize,
    published,
    update,
    write_catalogue,
    write_source,
)
from tcg_indices_tests.model import FIRST, Author, Model, frames


class Killed(BaseException):
    pass


@contextmanager
def killed_at(count, home):
    """After `count` writes of a file or a transaction, nothing more reaches the home."""

    def spend(*_):
        nonlocal count
        if (count := count - 1) < 0:
            raise Killed

    def guarded(method):
        def write(files, *arguments, **options):
            if files.root.startswith(str(home)):
                spend()
            return method(files, *arguments, **options)

        return write

    @contextmanager
    def writing(home, original=database.writing):
        with original(home) as connection:
            yield connection
            spend()

    with (
        mock.patch.object(Files, "write_bytes", guarded(Files.write_bytes)),
        mock.patch.object(Files, "remove", guarded(Files.remove)),
        mock.patch.object(database, "writing", writing),
        suppress(Killed),
    ):
        yield


@contextmanager
def small_files_and_shards():
    """Make so few rows fill several shards, and be cut, folded and staged as millions are."""
    with (
        mock.patch.object(shards, "SETS_PER_SHARD", 2),
        mock.patch.object(segments, "MOST_ROWS", 150),
        mock.patch.object(dated_rows, "MOST_ROWS", 150),
        mock.patch.object(dated_rows, "ROWS_AT_ONCE", 60),
    ):
        yield


class Walk:
    """A home that must always end as one fresh backfill of what should stand.

    A step is up to three moves (a delivery, `remove`, `undo` or a partial materialization, any of
    which may be killed) and then a full run.
    """

    def __init__(self, folder, seed):
        self.desk, self.author = Desk(folder), Author(seed)
        self.chance, self.home = self.author.chance, Home.at(self.desk.home)
        self.model, self.earlier, self.log = Model(), [], []

    def step(self):
        chance = self.chance
        for _ in range(chance.randint(1, 3)):
            moves = {self.deliver: 6, self.undo: 2 * bool(self.earlier)}
            moves[self.remove] = 0.7 * bool(self.model.tables["printings"])
            chance.choices(list(moves), list(moves.values()))[0]()
            if not self.desk.inputs.manifest.is_empty:
                chance.choice([self.materialize_some, self.kill_a_run, lambda: None])()
        # A kill may have come between the manifest and the database.
        if not self.desk.inputs.manifest.is_empty:
            deliver(self.desk.home, rows=Source(), through=self.model.horizon)
            self.run()
            self.settle()

    def deliver(self):
        delivery, source = self.author.delivery(self.model), self.desk.folder / "source"
        shutil.rmtree(source, ignore_errors=True)
        request = {"through": delivery.through, "replace": delivery.replace}
        if delivery.settings is not None:
            request["config"] = self.desk.folder / f"{len(self.log)}.toml"
            self.desk.folder.mkdir(exist_ok=True)
            request["config"].write_text(delivery.settings)
        if delivery.rows:
            request["source"] = write_source(source, **frames(delivery.rows))
        elif self.desk.inputs.manifest.source is None:
            request["rows"] = Source()
        self.log.append(f"{delivery!r:.400}")
        new = self.model.after(delivery)
        try:
            is_made = self._made(**request)
        except InputError as refusal:
            assert "is priced from its sales" in str(refusal)
            self.log.append("refused")
            return
        if is_made:
            self._go_to(new)

    def remove(self):
        set_id = self.chance.choice(self.model.rows["printings"])[1]
        self.log.append(f"remove {set_id}")
        if self._made(remove=f"set-{set_id}"):
            self._go_to(self.model.without(set_id))

    def undo(self):
        self.log.append("undo")
        if self._made(undo=True):
            self.model = self.earlier.pop()

    def _made(self, **request):
        """Whether the delivery was made, and not killed before that."""
        before = self.desk.inputs.manifest.deliveries
        if self.chance.random() < 0.85:
            deliver(self.desk.home, **request)
            return True
        with killed_at(self.chance.randrange(8), self.desk.home):
            deliver(self.desk.home, **request)
        self.log.append("killed")
        return self.desk.inputs.manifest.deliveries > before

    def _go_to(self, new):
        if new != self.model:
            self.earlier = [*self.earlier, self.model][-journal.UNDO_REACH :]
        self.model = new

    def materialize_some(self):
        chance = self.chance
        if chance.random() < 0.8:
            write_catalogue(self.home)
        for asset in (asset for asset in STEPS if chance.random() < 0.7):
            first = FIRST + timedelta(chance.randrange(-10, 60))
            days = first, first + timedelta(chance.choice([0, 5, 30, 400]))
            asked = _partitions(asset, *days, chance.random() < 0.5)
            self.log.append(f"{asset} {asked.first} {asked.last} only_stale={asked.only_stale}")
            try:
                materialize(self.home, asked)
            except UserError as refusal:
                assert "to be current first" in str(refusal)

    def kill_a_run(self):
        self.log.append(f"a run killed after {(writes := self.chance.randrange(50))} writes")
        with killed_at(writes, self.desk.home):
            self.run()
            compute(self.desk.home)

    def run(self):
        """The runs that Dagster would be given."""
        runs = Plan.of(self.home).runs()
        write_catalogue(self.home)
        for run in runs:
            for asset in (asset for asset, step in STEPS.items() if step.job == run.job):
                materialize(self.home, _partitions(asset, *run[1:]))

    def settle(self):
        """A person's rerun of a month makes its other days due downstream, so the sensors go on."""
        for _ in STEPS:
            if not (runs := Plan.of(self.home).runs()):
                return
            assert not any(run.only_stale for run in runs)
            self.run()
        pytest.fail(f"These runs never end: {runs}")

    def check(self):
        model, manifest = self.model, self.desk.inputs.manifest
        assert manifest.horizon == model.horizon
        found = self.desk.live()
        if model.rows:
            (folder := self.desk.folder / "fresh").mkdir()
            (config := folder / "settings.toml").write_text(model.settings)
            cards_end = manifest.card_horizon if manifest.card_horizon > date.min else model.horizon
            fresh(folder, frames(model.rows), config=config, through=cards_end)
            update(folder / "home", rows=Source(), through=model.horizon)
            expected = published(folder / "home")
            assert_same_tables(found, expected)
            shutil.rmtree(folder)
        else:
            assert found["values"].is_empty()
        self.assert_verified()
        self.log.append(f"checked {found['values'].height} levels")

    def assert_verified(self):
        with database.reading(self.home) as connection:
            wrong = {v.slug: v.difference for v in verify(self.home, connection) if v.difference}
        assert not wrong, wrong


def _partitions(asset, first, last, only_stale):
    if STEPS[asset].is_monthly:
        first, last = first.replace(day=1), pl.Series([last]).dt.month_end().item()
    return Partitions(STEPS[asset], first, last, only_stale)
