"""Each known layout's plan, and plans as settings."""

import tomllib
from importlib.resources import files

import pytest

from tcg_indices.cli.commands.check import print_plans
from tcg_indices.domain.settings import read_settings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.ingest.planning.folder import find_sheets
from tcg_indices.ingest.planning.known import load_known_layouts
from tcg_indices.ingest.planning.options import check_options, write_plans
from tcg_indices.ingest.planning.planner import plan_table
from tcg_indices.ingest.report import Report
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES

LAYOUTS = {
    path.name.removesuffix(".toml"): tomllib.loads(path.read_text("utf-8"))
    for path in (files("tcg_indices.ingest.planning") / "layouts").iterdir()
}
#: A sample of each layout that has none of its own name beside its golden plan.
SAMPLES = {
    "cardmarket-articles": "misread/cardmarket-amount-read-as-price/Sold*",
    "coin-metrics": "as-saved/coin-metrics/sol.csv",
    "collectr": "misread/collectr-watchlist-valued/export.csv",
    "deckbox": "misread/deckbox-mana-cost-refused/Inventory.csv",
    "dreamborn": "misread/dreamborn-counts-misread/export.csv",
    "moxfield": "misread/moxfield-proxy-valued/moxfield_haves.csv",
    "pricecharting-collection": "as-saved/pricecharting-collection/*",
    "pricecharting-guide": "as-saved/pricecharting-price-guide/*",
    "psa-auction-prices": "as-saved/psa-scrape-auction-prices/*",
    "psa-collection": "misread/psa-sold-slab-valued/*",
    "psa-population": "as-saved/psa-scrape-population/*",
    "sorted": "misread/collection-gets-sales-advice/sorted.csv",
    "tcg-collector": "misread/tcgcollector-variant-ignored/export.csv",
    "tcgcsv": "as-saved/tcgcsv-products-and-prices/*",
    "tcgplayer-app": "as-saved/tcgplayer-app-collection/*",
}


def plans_of(name):
    path, options = min(CASES.glob(SAMPLES.get(name, f"layouts/{name}.csv"))), SourceOptions()
    (sheet, *_), *_ = find_sheets(path, options, Report()).values()
    tables = LAYOUTS[name]["tables"]
    plans = [plan for table in tables for plan in plan_table(table, [sheet], options, Report())]
    lines = write_plans(plans, options).splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith("#"))


@pytest.mark.parametrize("name", sorted(LAYOUTS))
def test_a_known_layout_has_its_golden_plan(name):
    plan, golden = plans_of(name), CASES / f"layouts/{name}.toml"
    if not golden.exists():
        golden.write_text(plan, "utf-8")
        pytest.fail(f"Wrote {golden}. Read it, and commit it if the sample is read rightly.")
    assert plan == golden.read_text("utf-8")


def test_the_known_layouts_name_only_columns_of_ours():
    check_options(SourceOptions(layouts=load_known_layouts()))


def printed_options(tmp_path, capsys, source, settings=""):
    (config := tmp_path / "given.toml").write_text(settings)
    print_plans(Home.at(tmp_path / "home"), str(source), config)
    (config := tmp_path / "plan.toml").write_text(capsys.readouterr().out, "utf-8")
    return read_settings(config).source


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("as-saved/alt-grades-and-sales", ""),
        ("as-saved/coin-metrics", ""),
        ("as-saved/collectr-export", ""),
        ("as-saved/psa-prizes-auction-prices", ""),
        ("as-saved/tcgcsv-products-and-prices", ""),
        ("as-saved/sports-sales-card-id", '[source.patterns]\ncard_id = "{}_{set_name} {grade}"'),
        ("card-faults/text-printing-ids-refused", ""),
        ("misread/dreamborn-counts-misread/export.csv", ""),
        ("misread/price-date-column-ignored", ""),
        ("misread/status-words/words", ""),
        (
            "misread/vintage-conditions-all-left-out",
            '[source]\ndefaults.set_name = "Topps"\nconditions.EX-EXMINT = "LP"\n'
            'columns.sales.venue = "bids"',
        ),
    ],
)
def test_a_printed_plan_gives_the_same_reading_and_plan(bench, tmp_path, capsys, case, settings):
    options = printed_options(tmp_path, capsys, CASES / case, settings)
    first = bench.read(CASES / case, **tomllib.loads(settings).get("source", {}))
    again = bench.read(CASES / case, **options.model_dump())
    assert first.tables and first.tables.keys() == again.tables.keys()
    for table in first.tables:
        assert bench.frame(first, table).equals(bench.frame(again, table))
    assert first.printings is again.printings or first.printings.equals(again.printings)
    kept = (tmp_path / "plan.toml").read_text("utf-8")
    assert printed_options(tmp_path, capsys, CASES / case, kept) == options


def test_a_plan_can_be_edited_and_kept_for_later_files(bench, tmp_path, capsys):
    header = "Date,Set,Card,Grade,Sold Price,Hammer\n"
    first = bench.write({"printings.csv": None, "a.csv": header + "25/3/2025,J,A,PSA 9,1,200\n"})
    (layout,) = printed_options(tmp_path, capsys, first).model_dump()["layouts"]
    assert (layout["ignored"], layout["date_orders"]) == (["Hammer"], {"sold_on": "dmy"})
    layout["columns"]["price"], layout["in_cents"] = "Hammer", ["price"]
    later = {"printings.csv": None, "b.csv": header + "1/4/2025,J,A,PSA 9,1,350\n"}
    sales = bench.table(later, "sales", layouts=[layout])
    assert (str(sales["sold_on"].item()), sales["price"].item()) == ("2025-04-01", 3.5)


def test_a_collections_plan_is_printed_too(tmp_path, capsys):
    path = CASES / "layouts/manabox.csv"
    options = printed_options(tmp_path, capsys, path)
    assert options.layouts[0].tables == ["collection"]
    readings = [read_collection(path, None, given).rows for given in (options, SourceOptions())]
    assert readings[0].equals(readings[1])


def test_settings_that_are_not_used_leave_a_homes_digests_as_they_were():
    assert SourceOptions().model_dump_json() == (
        '{"date_order":null,"decimal":null,"population_date":null,'
        '"tables":{},"columns":{},"defaults":{},"patterns":{}}'
    )
