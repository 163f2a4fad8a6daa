"""The unpartitioned assets: printings, tokens and indices. Each returns its number of rows."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import Kind
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.steps.withdrawal import withdraw
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import database, frames, progress, tables

DESCRIBED = ["slug", "name", "scope_type", "scope_id", "grade_filter", "set_id", "family"]
DESCRIBED += [
    "run_name",
    "grade_name",
    "parent",
    "rules",
    "retired",
    "weighting",
    "same_as",
    "group_key",
]


def write_printings(connection: sa.Connection, inputs: Inputs, *, force: bool = True) -> int:
    """Upsert the printings, sets, graders and grades, and return the number of printings.

    Unless `force`, write nothing if the database already has this version of them.
    """
    rows, manifest = inputs.printings, inputs.manifest
    # On a wide market this table is large, and most deliveries leave it as it is.
    version = f"{manifest.tables.get('printings')} {len(manifest.graders)}"
    if database.read_facts(connection).get("printings_version") == version and not force:
        return rows.height
    former = inputs.table("former_printings").join(rows, "printing_id", "anti")
    all_rows = pl.concat([rows, former], how="diagonal")
    sets = all_rows.select(id="set_id", name="set_name", slug="set_slug").unique("id", keep="first")
    graders = pl.DataFrame({"name": inputs.manifest.graders}).with_row_index("id", 1)
    grades = pl.select(grade=pl.int_range(2, 21) / 2).with_columns(
        id=atoms.grade_id(pl.col("grade"))
    )
    frames.upsert(connection, tables.sets, sets)
    frames.upsert(connection, tables.graders, graders)
    frames.upsert(connection, tables.grades, grades)
    cards = all_rows.rename({"printing_id": "id"}).select(tables.printings.columns.keys())
    frames.upsert(connection, tables.printings, cards)
    database.write_facts(connection, printings_version=version)
    return rows.height


def write_tokens(connection: sa.Connection, inputs: Inputs) -> int:
    """Add or update the inputs' tokens in the database, and return their number."""
    frames.upsert(connection, tables.tokens, inputs.tokens.select("symbol", "name", id="token_id"))
    return inputs.tokens.height


def write_indices(connection: sa.Connection, inputs: Inputs) -> int:
    """Upsert the printings, tokens and indices, and return the number of live indices.

    Indices that the inputs no longer list are retired, those that return are marked for
    recomputing, and those with no prices left lose their levels.
    """
    # Also when only this asset is materialized, its foreign keys must have something to point at.
    write_printings(connection, inputs, force=False)
    write_tokens(connection, inputs)
    table = tables.indices
    stored = frames.read(
        connection, sa.select(table.c.id, table.c.slug, table.c.retired.label("was_retired"))
    )
    next_id = pl.col("id").is_null().cum_sum() + pl.lit(stored["id"].max() or 0)
    listed = (
        inputs.table("indices")
        .drop("printings", "grades", "markets")
        .join(stored, "slug", "left")
        .sort("slug")
        .with_columns(
            pl.col("id").fill_null(next_id),
            rules=pl.when(pl.col("kind") != Kind.BENCHMARK.value).then("rules"),
            retired=False,
        )
    )
    frames.upsert(connection, table, listed.select("id", *DESCRIBED))
    retiring = stored.filter(~pl.col("was_retired")).join(listed, "id", "anti")
    frames.update(connection, table, retiring.select("id", retired=True))
    # An index that comes back missed every change while it was retired.
    progress.redo(connection, STEPS, listed.filter("was_retired")["group_key"].unique(), date.min)
    withdraw(connection, inputs)
    database.write_facts(connection, catalogue_revision=inputs.manifest.catalogue_revision)
    return listed.height
