"""The unpartitioned assets: printings, tokens and indices. Each returns its number of rows."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.slugs import slugify
from tcg_indices.markets.indices import all_indices
from tcg_indices.markets.tokens.indices import definitions
from tcg_indices.steps.stages import STAGES
from tcg_indices.storage import database, frames, progress, tables
from tcg_indices.storage.inputs import Inputs
from tcg_indices.storage.manifest import TOKENS

DESCRIBED = ["slug", "name", "scope_type", "scope_id", "grade_filter", "set_id", "family"]
DESCRIBED += ["run_name", "grade_name", "parent", "rules", "retired"]


def printings(connection: sa.Connection, inputs: Inputs) -> int:
    rows = inputs.printings
    sets = rows.select(id="set_id", name="set_name", slug="set_slug").unique("id")
    graders = pl.DataFrame({"name": inputs.manifest.graders}).with_row_index("id", 1)
    grades = pl.select(grade=pl.int_range(2, 21) / 2).with_columns(
        id=atoms.grade_id(pl.col("grade"))
    )
    frames.upsert(connection, tables.sets, sets)
    frames.upsert(connection, tables.graders, graders)
    frames.upsert(connection, tables.grades, grades)
    cards = rows.rename({"printing_id": "id"}).select(tables.printings.columns.keys())
    frames.upsert(connection, tables.printings, cards)
    return rows.height


def tokens(connection: sa.Connection, inputs: Inputs) -> int:
    frames.upsert(connection, tables.tokens, inputs.tokens.select("symbol", "name", id="token_id"))
    return inputs.tokens.height


def indices(connection: sa.Connection, inputs: Inputs) -> int:
    # Also when only this asset is materialized, its foreign keys must have something to point at.
    printings(connection, inputs)
    tokens(connection, inputs)
    settings, table = inputs.manifest.settings, tables.indices
    rules = {f"/{slugify(f.suffix)}": f.model_dump_json() for f in settings.card_families}
    rules |= {f"{TOKENS}/{slug}": i.model_dump_json() for slug, i in definitions(settings).items()}
    stored = frames.read(
        connection, sa.select(table.c.id, table.c.slug, table.c.retired.label("was_retired"))
    )
    next_id = pl.col("id").is_null().cum_sum() + pl.lit(stored["id"].max() or 0)
    found = (
        all_indices(inputs.printings.filter("listed"), inputs.tokens, settings)
        .join(stored, "slug", "left")
        .sort("slug")
        .with_columns(
            pl.col("id").fill_null(next_id),
            rules=pl.col("unit")
            .str.strip_chars_start("0123456789")
            .replace_strict(rules, default=None),
            retired=False,
        )
    )
    frames.upsert(connection, table, found.select("id", *DESCRIBED))
    retiring = stored.filter(~pl.col("was_retired")).join(found, "id", "anti")
    frames.update(connection, table, retiring.select("id", retired=True))
    # An index that comes back missed every change while it was retired.
    progress.redo(connection, STAGES, found.filter("was_retired")["unit"].unique(), date.min)
    database.write_facts(connection, catalogue_revision=inputs.manifest.catalogue_revision)
    return found.height
