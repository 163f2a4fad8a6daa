import io
import json
import shutil
import subprocess
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices.cli.main import program
from tcg_indices_tests.homes import (
    CASES,
    PROGRAM,
    cli,
    contents,
    deliver,
    read_case,
    table,
    update,
    write_source,
)
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import days, flat_cards

SLUG = "ember-set-composite"
SOURCE = CASES / "rough-market/source"
#: The columns that scripts may rely on, in their order.
LEADING = {
    "indices": "slug,name,scope_type,grade_filter,inception_date,current_value,current_divisor,"
    "constituent_count,last_rebalanced_at",
    "values": "slug,as_of_date,value,divisor,aggregate_effective_market_cap,constituent_count,"
    "divisor_adjusted_today",
    "constituents": "slug,printing_id,grader,grade,effective_since,ineligible_since,last_weight",
    "contributions": "slug,as_of_date,printing_id,grader,grade,fair_value,population,"
    "confidence_score,effective_market_cap,weight",
    "rebalances": "slug,as_of_date,divisor_before,divisor_after,aggregate_market_cap_before,"
    "aggregate_market_cap_after,constituents_added,constituents_removed",
    "restatements": "slug,as_of_date,restated_at,value_before,value_after,cause",
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    update(folder := tmp_path_factory.mktemp("home"), SOURCE)
    return folder


@pytest.mark.parametrize("name", LEADING)
def test_exports_lead_with_the_documented_columns(home, name):
    assert cli("export", name, "--index", SLUG, "--home", home).stdout.startswith(LEADING[name])


def test_a_csv_export_reads_as_published(home):
    text = cli("--home", home, "export", "values", "--index", SLUG, "--to", "2023-12-10").stdout
    first = next(
        line
        for line in (CASES / "rough-market/default.values.csv").read_text().splitlines()
        if line.startswith(SLUG + ",")
    )
    _, _, _, divisor, aggregate, count, _ = first.split(",")
    expected = (
        f"{SLUG},2023-12-10,100.0000,{float(divisor):.4f},{float(aggregate):.2f},{count},false,"
    )
    assert text.splitlines()[1:] == [f"{expected},provisional,"]


def test_every_format_holds_the_same_rows(home, tmp_path):
    readers = {
        "csv": pl.read_csv,
        "json": pl.read_json,
        "parquet": pl.read_parquet,
        "xlsx": pl.read_excel,
    }
    expected = table(home, "values", first=date(2024, 4, 1)).cast({"as_of_date": pl.String})
    for extension, read in readers.items():
        file = tmp_path / f"values.{extension}"
        cli(
            "export",
            "values",
            "--from",
            "2024-04-01",
            "-o",
            file,
            env={"TCG_INDICES_HOME": str(home)},
        )
        assert_frame_equal(read(file).cast(expected.schema), expected)


def test_a_name_like_a_formula_stays_text(tmp_path):
    tables = flat_cards({date(2024, 1, 1): [1] * 5})
    tables["printings"] = tables["printings"].with_columns(set_name=pl.lit("=1+1"))
    update(home := tmp_path / "home", write_source(tmp_path / "source", **tables))
    assert pl.read_csv(io.StringIO(cli("export", "indices", "--home", home).stdout))["name"][
        0
    ].startswith("'=1+1")
    cli("export", "indices", "-o", tmp_path / "a.xlsx", "--home", home)
    assert pl.read_excel(tmp_path / "a.xlsx")["name"][0].startswith("=1+1")
    assert json.loads(cli("export", "indices", "--format", "json", "--home", home).stdout)[0][
        "name"
    ].startswith("=1+1")


@postgres_first
def test_pruned_contributions_are_rebuilt_with_the_same_figures(home, tmp_path, each_database):
    (config := tmp_path / "settings.toml").write_text("contribution_days = 10")
    update(tmp_path / "home", SOURCE, config=config, through=date(2024, 4, 5))
    update(tmp_path / "home")
    assert table(tmp_path / "home", "contributions")["as_of_date"].min() == date(2024, 4, 13)
    whole = cli(
        "export", "contributions", "--home", home, env={"TCG_INDICES_DATABASE_URL": ""}
    ).stdout
    rebuilt = cli("export", "contributions", "--home", tmp_path / "home").stdout
    assert_frame_equal(*(pl.read_csv(io.StringIO(t)) for t in (rebuilt, whole)), rel_tol=1e-14)

    config.write_text("contribution_days = 20")
    update(tmp_path / "home")
    assert table(tmp_path / "home", "contributions")["as_of_date"].min() == date(2024, 4, 3)
    config.write_text("contribution_days = 20\n[[cards]]\nsuffix = 'N'\ngrades = [9]")
    update(tmp_path / "home")
    retired = cli("export", "contributions", "--home", tmp_path / "home")
    assert f"{SLUG},2024-04-03," in retired.stdout
    assert "retired" in retired.stderr


def test_list_and_show(home):
    level = f"{table(home, 'values', SLUG)['value'][-1]:,.4f}"
    listed = cli("list", "--home", home).stdout.splitlines()
    assert len(listed) == 36
    assert [line.split()[1] for line in listed if line.startswith(SLUG + " ")] == [level]
    shown = cli("show", SLUG, "--home", home).stdout
    assert all(part in shown for part in ("Émber Set · Composite", level, "█", "Card 1-"))
    assert f"Did you mean {SLUG}?" in cli("show", SLUG[:-1], "--home", home, code=2).stderr


def test_a_closed_pipe_is_no_error(home):
    export = subprocess.Popen(
        [*PROGRAM, "export", "contributions", "--home", home],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    export.stdout.readline()
    export.stdout.close()
    assert export.stderr.read() == b""
    export.wait()


def test_an_empty_home_says_what_to_do_and_stays_absent(tmp_path):
    for command in ("list", "status", "run"):
        assert "tcg-indices run SOURCE" in cli(command, cwd=tmp_path, code=2).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "line", "parts"),
    [
        ("fair_value", "2026-05-16,1,PSA,9,-5,80", ["row 11", "column fair_value", "'-5'"]),
        ("fair_value", "2026-05-16,1,PSA,9,lots,80", ["row 11", "column fair_value", "'lots'"]),
        ("fair_value", "2026-02-30,1,PSA,9,5,80", ["row 11", "column as_of_date", "2026-02-30"]),
        ("fair_value", "2026-05-13,1,PSA,9,5,85", ["row 11", "row 2", "fair_value"]),
        ("population", "2026-05-16,77,PSA,9,5", ["row 6", "column printing_id", "77"]),
        ("printings", "4,2,Pokemon Base Set,1,Other,,true,true,false", ["would share the slug"]),
    ],
)
def test_bad_input_is_named_and_leaves_the_home_as_it_was(tmp_path, name, line, parts):
    source = shutil.copytree(CASES / "worked-example/source", tmp_path / "source")
    update(home := tmp_path / "home", source)
    with (source / f"{name}.csv").open("a") as file:
        file.write(line + "\n")
    before = contents(home)
    message = cli("run", "--home", home, code=2).stderr
    assert all(part in message for part in parts), message
    assert name == "printings" or f"{name}.csv" in message
    assert contents(home) == before


def test_a_first_source_that_lacks_a_table_makes_no_home(tmp_path):
    tables = read_case("worked-example")
    del tables["printings"]
    source = write_source(tmp_path / "source", **tables)
    assert "printings" in cli("run", source, "--home", tmp_path / "home", code=2).stderr
    assert not (tmp_path / "home").exists()


def test_too_few_atoms_say_why_nothing_was_published(tmp_path):
    said = cli("run", CASES / "worked-example/source", "--home", tmp_path).stderr
    assert "Nothing was published: an index begins on the first day with 5 eligible" in said


def test_dry_run_status_and_warnings_follow_a_correction(tmp_path):
    yesterday = datetime.now(UTC).date() - timedelta(days=1)
    week, home = days(7, yesterday - timedelta(days=6)), tmp_path / "home"
    tables = flat_cards({day: [10] * 5 for day in week})
    update(home, write_source(tmp_path / "source", **tables))
    assert "No warnings" in cli("status", "--home", home).stdout
    write_source(
        tmp_path / "source",
        **flat_cards({day: [100 if day >= week[4] else 10, *[10] * 4] for day in week}),
    )

    before = contents(home)
    plan = cli("run", "--dry-run", "--home", home).stdout
    assert f"Plain would be computed from {week[4]} to {yesterday}: fair values changed\n" in plan
    assert contents(home) == before
    deliver(home)
    assert f"Plain is behind from {week[4]}" in cli("status", "--home", home).stdout
    said = cli("run", "--home", home).stderr
    assert "Restated 12 levels" in said
    for text in (said, cli("status", "--home", home).stdout):
        assert f"{week[4]}: Card 1 #1 PSA 9 (Plain, printing 1) went from 10.0 to 100.0" in text
        assert f"{week[4]}: plain-composite moved 180.0%" in text
    assert "horizon stays at" in cli("run", "--through", week[0], "--home", home).stderr


def test_the_demo_is_labelled_and_keeps_to_its_own_home(tmp_path):
    elsewhere = {
        "TCG_INDICES_DATABASE_URL": f"postgresql:///none?host={tmp_path}",
        "TCG_INDICES_HOME": "real",
    }
    printed = cli("demo", cwd=tmp_path, env=elsewhere).stdout
    assert "Simulated data" in printed
    assert "Next, try" in printed
    assert [path.name for path in tmp_path.iterdir()] == [".tcg-indices-demo"]
    home = tmp_path / ".tcg-indices-demo"
    indices = table(home, "indices")
    assert indices["set_id"].drop_nulls().n_unique() == 6
    assert "tokens" in indices["scope_type"]
    assert set(indices["last_published_on"]) == {datetime.now(UTC).date() - timedelta(days=1)}
    assert (
        cli("export", "indices", "--home", home, env=elsewhere)
        .stdout.splitlines()[0]
        .endswith(",simulated")
    )
    assert "demo's home" in cli("run", SOURCE, "--home", home, code=2).stderr


def test_every_command_has_examples():
    assert all(
        f"tcg-indices {name}" in command.epilog for name, command in program.commands.items()
    )


def test_reading_commands_never_import_dagster(home):
    for command in (["list"], ["export", "values"], ["status"], ["show", SLUG], ["--help"]):
        imported = cli(
            *command, env={"TCG_INDICES_HOME": str(home), "PYTHONPROFILEIMPORTTIME": "1"}
        ).stderr
        assert "tcg_indices.cli.main" in imported
        assert "dagster" not in imported
