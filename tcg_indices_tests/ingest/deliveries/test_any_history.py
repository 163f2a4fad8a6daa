"""Whatever happens to a home, it ends as it should: see `Walk` and `FinalWalk`. For longer walks:

WALK_STEPS=1000 WALK_SEED=1 pytest tcg_indices_tests/ingest/deliveries/test_any_history.py
"""

import os
import shutil
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.ingest.source import Source
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.open_holds import approve
from tcg_indices.steps.workspace import Workspace
from tcg_indices_tests.desk import Desk
from tcg_indices_tests.homes import assert_same_tables, compute, deliver, table, update
from tcg_indices_tests.model import FIRST
from tcg_indices_tests.walk import Walk, small_files_and_shards

LENGTH, SEED = int(os.environ.get("WALK_STEPS", "6")), int(os.environ.get("WALK_SEED", "0"))
#: A longer walk goes through many homes, since each grows slower with its history.
STEPS_PER_HOME = 20


class FinalWalk(Walk):
    """A walk with final levels and holds, beside a calm home that has no holds and no kills."""

    def __init__(self, folder, seed):
        super().__init__(folder / "walk", seed)
        self.calm, self.stood = Desk(folder / "calm"), []
        self.final_after = f"final_after_days = {self.chance.choice([0, 2, 5, 12])}\n"
        self.author.kinds = {self.author.new_days: 6, self.author.corrections: 6}

    def step(self):
        """One move, a run that may be killed or partial, and the approval of all that is held."""
        chance, before, undoable = self.chance, self.published(), self.undoable
        final = before and self.read_final_rows()
        moves = {self.deliver: 9, self.undo: 2 * bool(undoable), self.reopen: bool(before)}
        moves[self.remove] = 0.4 * bool(self.model.tables["printings"])
        (move := chance.choices(list(moves), list(moves.values()))[0])()
        if self.desk.inputs.manifest.is_empty:
            return
        chance.choice([self.materialize_some, self.kill_a_run, lambda: None])()
        self.finish()
        if self.undoable < undoable:
            self.assert_same(self.published(), self.stood.pop())
        elif self.undoable > undoable:
            self.stood.append(before)
        if self.holds_levels():
            self.assert_verified()
            self.log.append("approved")
            approve(self.home, [], "")
            chance.choice([self.kill_a_run, lambda: None])()
            self.finish()
        assert not self.holds_levels()
        if final and move not in (self.undo, self.reopen):
            self.assert_final_rows_stand(final)

    def reopen(self):
        day = FIRST + timedelta(self.chance.randrange(-5, 50))
        self.log.append(f"reopen {day}")
        self._made(reopen=day, reason="a test", rows=Source(), through=self.model.horizon)

    def _go_to(self, new):
        self.model = new

    def _made(self, **request):
        model, undoable = self.model, self.undoable
        calm = dict(request)
        if config := request.get("config"):
            text = self.final_after + config.read_text()
            config.write_text(f"max_level_move = 0.1\n{text}")
            (calm_config := config.with_suffix(".calm")).write_text(text)
            calm["config"] = calm_config
        if is_made := super()._made(**request):
            update(self.calm.home, **calm)
        if self.undoable > undoable:
            self.earlier.append(model)
        return is_made

    @property
    def undoable(self):
        return len(self.desk.inputs.manifest.undoable)

    def finish(self):
        deliver(self.desk.home, rows=Source(), through=self.model.horizon, rereads_settings=False)
        if not self.holds_levels():
            self.run()
        compute(self.desk.home)

    def holds_levels(self):
        return Plan.of(self.home).holds.height > 0

    def published(self):
        return None if self.desk.inputs.manifest.is_empty else self.desk.live()

    def assert_same(self, found, expected):
        if expected and not self.holds_levels():
            assert_same_tables(found, expected)

    def read_final_rows(self):
        """The live indices' final rows, with the contributions that were pruned."""
        ends = table(self.desk.home, "indices").filter(~pl.col("retired"))["slug", "final_through"]
        is_final = pl.col("as_of_date") <= pl.col("final_through")
        return {
            name: table(self.desk.home, name, home=self.home)
            .join(ends, "slug", maintain_order="left")
            .filter(is_final)
            for name in ("values", "contributions", "rebalances")
        }

    def assert_final_rows_stand(self, earlier):
        live = table(self.desk.home, "indices").filter(~pl.col("retired"))
        for name, rows in self.read_final_rows().items():
            was = earlier[name].join(live, "slug", "semi", maintain_order="left")
            ends = was.select("slug", until="final_through").unique()
            rows = rows.join(ends, "slug", maintain_order="left")
            rows = rows.filter(pl.col("as_of_date") <= pl.col("until")).drop("until")
            assert_same_tables(
                {name: rows.drop("final_through")}, {name: was.drop("final_through")}
            )

    def check(self):
        """Compare with the calm home, and with a copy that has lost its database."""
        found = self.desk.live()
        assert_same_tables(found, self.calm.live())
        self.assert_verified()
        if self.chance.random() < 0.4:
            copy = Desk(self.desk.folder / "copy")
            shutil.copytree(self.desk.home, copy.home, ignore=shutil.ignore_patterns("indices.db*"))
            update(copy.home, rows=Source(), through=self.model.horizon, rereads_settings=False)
            assert_same_tables(copy.live(), found)
            shutil.rmtree(copy.folder)
        self.log.append(f"checked {found['values'].filter(status='final').height} final levels")

    def reopen_all(self):
        """Without its final days, the home is a fresh backfill."""
        (config := self.desk.folder / "plain.toml").write_text(self.model.settings)
        request = {"reopen": date(1970, 1, 1), "reason": "a test", "config": config}
        update(self.desk.home, rows=Source(), through=self.model.horizon, **request)
        Walk.check(self)


@pytest.mark.parametrize("start", range(0, LENGTH, STEPS_PER_HOME))
@pytest.mark.parametrize("kind", [Walk, FinalWalk])
def test_any_history_ends_as_it_should(tmp_path, monkeypatch, kind, start):
    # With one thread, a seed decides where each kill falls.
    monkeypatch.setattr(Workspace, "threads", 1)
    walk = kind(tmp_path, f"{SEED}:{start}")
    try:
        for _ in range(min(STEPS_PER_HOME, LENGTH - start)):
            with small_files_and_shards():
                walk.step()
                if not walk.desk.inputs.manifest.is_empty:
                    walk.check()
        if kind is FinalWalk and walk.model.horizon:
            walk.reopen_all()
    finally:
        print(*walk.log, sep="\n")
