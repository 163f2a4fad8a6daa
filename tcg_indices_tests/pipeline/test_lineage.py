"""What the UI says of each asset, against what its step really reads and writes."""

import re

import dagster as dg
import polars as pl
import pytest
import sqlalchemy as sa

from tcg_indices.pipeline.automation import build_definitions
from tcg_indices.steps import step_graph as steps
from tcg_indices.steps.batching import Partitions
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import (
    deliver,
    materialize,
    write_catalogue,
    write_source,
)
from tcg_indices_tests.simulated import card_market, days

SETTINGS = """
[[cards]]
min_constituents = 1
cadence = "weekly"
carry_days = 3

[[baskets]]
slug = "all"
carry_days = 10

[[tokens]]
slug = "largest"
top = 5
cadence = "weekly"
"""
#: The asset that writes each table. `{}` is "token_" in the tokens' branch.
WRITERS = {
    "indices": "indices",
    "printings": "printings",
    "tokens": "tokens",
    "tcg_editions": "market_cap",
    **dict.fromkeys(["holdings", "marks"], "{}constituents"),
    **dict.fromkeys(["latest_values", "pricing_states"], "fair_value"),
    **dict.fromkeys(
        ["index_values", "tcg_spells", "tcg_index_editions", "index_atoms"], "{}index_values"
    ),
}
#: These change no figure. The census only spares reading the atoms that never had a price.
BOOKKEEPING = {"tcg_facts", "tcg_progress", "tcg_reruns", "tcg_indices_version", "tcg_warnings"}
BOOKKEEPING |= {"census", "tcg_problems", "tcg_segments", "shards", "markets", "groups", "changes"}
#: These say what the asset itself has published or held before.
BOOKKEEPING |= {"final_days", "index_holds"}


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """The graph of a home with every kind of input, and by asset the files and tables it used."""
    folder = tmp_path_factory.mktemp("lineage")
    tables = card_market(3, sets=2, length=20)
    in_second = pl.col("printing_id") >= 200
    sold = tables["fair_value"].filter(in_second).drop("confidence_score")
    tables["sales"] = sold.rename({"as_of_date": "sold_on", "fair_value": "price"})
    tables["fair_value"] = tables["fair_value"].filter(~in_second)
    quotes = [(day, symbol, 2.0, 9.0) for day in days(20) for symbol in "ABCDE"]
    tables["quotes"] = pl.DataFrame(
        quotes, ["as_of_date", "symbol", "price", "market_cap"], orient="row"
    )
    (config := folder / "settings.toml").write_text(SETTINGS)
    source, home = write_source(folder / "source", **tables), Home.at(folder / "home")
    read = {asset: set() for asset in STEPS}
    written = {asset: {} for asset in STEPS}

    def note_files(names):
        for kind, name, *rest in (name.split("/") for name in names):
            name = name if name in {*WRITERS, *BOOKKEEPING} else "inputs"
            read[asset].add(rest[0] if kind == "derived" else name)

    def note_written(folder, rows, *_):
        written[asset][folder] = rows

    def note_tables(connection, cursor, statement, *_):
        if statement.startswith(("SELECT", "WITH")):
            read[asset].update(re.findall(r'(?:FROM|JOIN) "?(\w+)', statement))

    def spy(patch, owner, method, note):
        real = getattr(owner, method)
        patch.setattr(owner, method, lambda *a, **k: [note(*a[1:]), real(*a, **k)][1])

    # A first backfill, and then days that carry on from it.
    for through in (days(10)[-1], None):
        deliver(home.path, source, config=config, through=through)
        write_catalogue(home)
        for asset in STEPS:
            with pytest.MonkeyPatch.context() as patch:
                spy(patch, Files, "_scan", lambda name: note_files([name]))
                # These tables are read from their files only once.
                spy(patch, Inputs, "table", lambda name: note_files([f"inputs/{name}"]))
                spy(patch, Files, "write", note_written)
                sa.event.listen(sa.Engine, "before_cursor_execute", note_tables)
                try:
                    materialize(home, Partitions(STEPS[asset]))
                finally:
                    sa.event.remove(sa.Engine, "before_cursor_execute", note_tables)
    return build_definitions(home), read, written


@pytest.mark.parametrize("asset", STEPS)
def test_an_asset_depends_on_just_what_it_reads(traced, asset):
    defs, read, _ = traced
    prefix = "token_" if STEPS[asset].branch == "tokens" else ""
    found = {WRITERS.get(name, name).format(prefix) for name in read[asset] - BOOKKEEPING}
    if STEPS[asset].kind == "market":
        # It reads its own file only to keep a file's other days in it.
        found.discard(asset)
    assert {
        dep.asset_key.path[0] for dep in defs.resolve_assets_def(asset).get_asset_spec().deps
    } == found


def test_the_assets_depend_on_what_the_planner_has_their_steps_read(tmp_path):
    specs = {
        s.key.path[0]: s for s in build_definitions(Home.at(tmp_path)).resolve_all_asset_specs()
    }
    for name in STEPS:
        step, spec = getattr(steps, name), specs[name]
        assert {dep.asset_key.path[0] for dep in spec.deps} == set(step.reads), name
        assert (step.asset, step.branch) == (name, spec.group_name)
        assert spec.code_version == str(step.version)


def test_column_lineage_names_real_columns_of_the_assets_upstream(tmp_path):
    specs = {s.key: s for s in build_definitions(Home.at(tmp_path)).resolve_all_asset_specs()}

    def columns(key):
        schemas = {n: getattr(v, "value", v) for n, v in specs[key].metadata.items()}
        if key.path == ["inputs"]:
            tables = {n: s for n, s in schemas.items() if isinstance(s, dg.TableSchema)}
            return {f"{n}.{column.name}" for n, s in tables.items() for column in s.columns}
        return {column.name for column in schemas["dagster/column_schema"].columns}

    for key in specs.keys() - {dg.AssetKey("inputs")}:
        lineage = specs[key].metadata["dagster/column_lineage"]
        for column, sources in getattr(lineage, "value", lineage).deps_by_column.items():
            assert column in columns(key), key
            for source in sources:
                assert source.asset_key in {dep.asset_key for dep in specs[key].deps}, key
                assert source.column_name in columns(source.asset_key), (key, source)


def test_a_partition_reaches_as_far_back_as_the_settings_do(traced):
    graph = traced[0].resolve_asset_graph()

    def reads(asset, partition):
        key, found = dg.AssetKey(asset), {}
        for parent in (p for p in graph.get(key).parent_keys if graph.get(p).is_partitioned):
            mapped = graph.get_parent_partition_keys_for_child(partition, parent, key)
            keys = [key[5:] for key in mapped.partitions_subset.get_partition_keys()]
            found[parent.path[0]] = (min(keys), max(keys))
        return found

    assert reads("fair_value", "2024-03-03") == {"sales": ("02-20", "03-03")}
    assert reads("market_cap", "2024-03-03") == {
        "fair_value": ("02-22", "03-03"),
        "population": ("02-20", "03-10"),
        "sales": ("02-20", "03-03"),
    }
    assert reads("constituents", "2024-03-01") == {
        "market_cap": ("03-01", "03-10"),
        "constituents": ("02-01", "02-01"),
    }
    assert reads("index_values", "2024-03-01") == {
        "sales": ("02-20", "03-01"),
        "market_cap": ("02-29", "03-01"),
        "constituents": ("02-01", "03-01"),
        "index_values": ("02-29", "02-29"),
    }
    assert reads("rebalance_events", "2024-03-01") == {
        "constituents": ("03-01", "03-01"),
        "index_values": ("02-20", "03-10"),
    }


def test_every_asset_and_column_is_described(traced):
    defs, _, written = traced
    dg.Definitions.validate_loadable(defs)
    for spec in defs.resolve_all_asset_specs():
        values = {name: getattr(value, "value", value) for name, value in spec.metadata.items()}
        columns = [c for v in values.values() if isinstance(v, dg.TableSchema) for c in v.columns]
        assert spec.description and columns, spec.key
        missing = [column.name for column in columns if not column.description]
        assert not missing, "say what these mean in pipeline/assets/columns.toml"
        for name, rows in written.get(spec.key.path[0], {}).items():
            if name.split("/")[2] in (spec.key.path[0], "holdings"):
                declared = values["dagster/column_schema"].columns
                assert {c.name for c in declared} == set(rows.columns), name
