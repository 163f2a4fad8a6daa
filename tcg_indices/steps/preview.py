"""What a delivery would restate. The assets' own steps run on scratch files, and save no SQL."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from tempfile import TemporaryDirectory

import polars as pl
import sqlalchemy as sa

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.markets.indices import catalogue
from tcg_indices.steps.batching import Partitions, batches
from tcg_indices.steps.execute import Meter, no_meter, step_of
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import STAGES
from tcg_indices.steps.work import Work
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import ALL, Inputs
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, frames, tables
from tcg_indices.storage.sql.progress import Progress
from tcg_indices.storage.sql.restatements import Restatement


@dataclass(frozen=True)
class _Scratch(Files):
    """Takes all writes. A file that it lacks is read from the home."""

    home: Files

    def read_bytes(self, name: str) -> bytes | None:
        return super().read_bytes(name) or self.home.read_bytes(name)


@dataclass(frozen=True)
class _Drafted(Inputs):
    draft: Draft

    def part(self, table: str, market: str, part: str = ALL) -> pl.DataFrame:
        return self.draft.part(table, market, part)


def restatements(
    home: Home, draft: Draft, plan: Plan, meter: Meter = no_meter
) -> Iterator[Restatement]:
    """`plan` is that of the draft. Groups that only gain days are not calculated."""
    manifest = draft.manifest
    groups = [
        key
        for stage in STAGES.values()
        if stage.kind == "values"
        for key, backlog in plan.behind(stage).items()
        if (stored := plan.done.get((stage.asset, key))) and backlog.first <= stored.through
    ]
    if not groups:
        return
    keys = list({*groups, *(market for key in groups for market in manifest.markets_of(key))})
    inputs = _Drafted(draft.before.files, manifest, draft)
    indices = _indices(home, inputs)
    plan = replace(plan, facts=plan.facts | {"catalogue_revision": manifest.catalogue_revision})
    with TemporaryDirectory(prefix="tcg-indices-") as folder:
        derived = Derived(_Scratch(folder, inputs.files), manifest, plan.facts["database_id"])
        work = partial(Work, partial(database.reading, home), inputs, derived, indices=indices)
        for asset in (stage.asset for stage in STAGES.values() if stage.kind != "rebalances"):
            needed, done = batches(plan, Partitions(asset), keys), dict(plan.done)
            with meter(asset, sum(batch.days * len(batch.keys) for batch in needed)) as advance:
                for batch in needed:
                    outcome = step_of(asset)(work(asset, **vars(batch), advance=advance))
                    yield from filter(None, [outcome.restatement])
                    for key in batch.keys:
                        version = plan.version(asset, key)
                        done[asset, key] = Progress(manifest.revision, batch.last, version)
            plan = replace(plan, done=done)


def _indices(home: Home, inputs: Inputs) -> pl.DataFrame:
    """The live rows of the `indices` table, as the catalogue would leave them."""
    listed, index = inputs.printings.filter("listed"), tables.indices.c
    yielded = catalogue(listed, inputs.tokens, inputs.census, inputs.manifest.settings).indices
    with database.reading(home) as connection:
        stored = frames.read(connection, sa.select(index.id, index.slug))
    next_id = pl.col("id").is_null().cum_sum() + pl.lit(stored["id"].max() or 0)
    return yielded.join(stored, "slug", "left").with_columns(pl.col("id").fill_null(next_id))
