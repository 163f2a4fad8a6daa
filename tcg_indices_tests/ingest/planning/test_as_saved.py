"""The exports of collectors' programs, and small sources that are easy to misread."""

import os
import shutil
import tomllib
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from tcg_indices.cli.commands.check import check
from tcg_indices.cli.commands.pricing_sales import write_fair_values
from tcg_indices.domain.settings import Settings
from tcg_indices.ingest.identity.catalogue import description
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES, table, update
from tcg_indices_tests.marks import again

SAVED, FAULTS = CASES / "as-saved", CASES / "card-faults"
DAY = date(2025, 3, 30)
#: Folder -> its program, its table, and how many printings, atoms and rows it gives.
READINGS = {
    "collectr-export": ("Collectr's portfolio", "fair_value", 6, 10, 10),
    "pricecharting-collection": ("PriceCharting's collection", "fair_value", 7, 8, 8),
    "pricecharting-price-guide": ("PriceCharting's price guide", "fair_value", 12, 99, 99),
    "psa-collection": ("PSA's collection", "fair_value", 8, 8, 8),
    "psa-prizes-auction-prices": ("PSA's auction prices", "sales", 2, 4, 16),
    "psa-scrape-auction-prices": ("PSA's auction prices", "sales", 3, 9, 27),
    "psa-scrape-population": ("PSA's population report", "population", 12, 216, 216),
    "tcgcsv-products-and-prices": ("TCGCSV's products and prices", "fair_value", 12, 11, 11),
    "tcgplayer-app-collection": ("the TCGplayer app's collection", "fair_value", 8, 9, 9),
}
#: The latest figure of some atoms.
FIGURES = {
    "collectr-export": {
        "Jungle #11 Snorlax (Unlimited Holofoil), PSA 10": 1200.5,
        "Jungle #11 Snorlax (1st Edition Holofoil), PSA 10": 3600.5,
        "Jungle #3 Flareon (Unlimited Holofoil), CGC 10": 420,
        "Jungle #3 Flareon (Unlimited Holofoil), CGC-PRISTINE 10": 900,
        "Jungle #4 Jolteon (Unlimited Holofoil), BGS-BLACK 10": 5000,
    },
    "pricecharting-collection": {
        "Pokemon Jungle #11 Snorlax, PSA 10": 1200.5,
        "Pokemon Jungle #1 Clefable, BGS 8": 60,
    },
    "pricecharting-price-guide": {
        "Pokemon Jungle #11 Snorlax, PSA 10": 1200.5,
        "Pokemon Jungle #11 Snorlax, PSA 9": 200,
        "Pokemon Jungle #11 Snorlax, RAW 5": 40,
        "Pokemon Jungle #11 Snorlax (1st Edition), PSA 10": 3600.5,
    },
    "psa-collection": {
        "1999 POKEMON JUNGLE #11 SNORLAX, PSA 9": 200.1,
        "1999 POKEMON JUNGLE #11 SNORLAX (1ST EDITION), PSA 9": 900.3,
    },
    "psa-prizes-auction-prices": {"2000 Pokemon Rocket Dark Blastoise, PSA 10": 601},
    "psa-scrape-auction-prices": {
        "1999 Pokemon Jungle Snorlax, PSA 9": 200,
        "1999 Pokemon Jungle Snorlax (1st Edition), PSA 9": 900,
    },
    "psa-scrape-population": {
        "1999 Pokemon Jungle #11 Snorlax (1st Edition), PSA 9": 311,
        "1999 Pokemon Jungle #11 Snorlax (1st Edition), PSA 10": 31,
    },
    "tcgcsv-products-and-prices": {
        "Jungle #11/64 Snorlax (Unlimited Holofoil), RAW 5": 40.25,
        "Jungle #11/64 Snorlax (1st Edition Holofoil), RAW 5": 120.25,
    },
    "tcgplayer-app-collection": {
        "Jungle #27/64 Snorlax (Unlimited), RAW 5": 8,
        "Jungle #11/64 Snorlax (Unlimited Holofoil), RAW 3": 18,
    },
}


def save(path, text, day):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    noon = datetime(day.year, day.month, day.day, 12, tzinfo=UTC).timestamp()
    os.utime(path, (noon, noon))


def counts(bench, source, name):
    return source.printings.height, len(bench.named(source, name)), source.tables[name].rows


@pytest.mark.parametrize("case", READINGS)
def test_an_export_is_read_as_it_comes(bench, case):
    program, name, *sizes = READINGS[case]
    source = bench.read(SAVED / case)
    assert (set(source.layouts.values()), list(source.tables)) == ({program}, [name])
    assert counts(bench, source, name) == tuple(sizes)
    found = bench.named(source, name)
    assert {atom: found[atom][-1] for atom in FIGURES[case]} == FIGURES[case]


@pytest.mark.parametrize("name", ["download (2).csv", "sales.csv", "population.csv", "cards.csv"])
def test_an_export_is_read_under_any_name(bench, tmp_path, name):
    for case, (_, kind, *sizes) in READINGS.items():
        if case.startswith("psa-scrape"):  # whose names hold the set
            continue
        files = sorted((SAVED / case).iterdir())
        shutil.copy(files[0], tmp_path / name)
        sizes = [size // len(files) for size in sizes]
        assert counts(bench, bench.read(tmp_path / name), kind) == tuple(sizes), case


@pytest.mark.parametrize(
    "case", ["collectr-export", "pricecharting-collection", "psa-scrape-population"]
)
def test_a_date_is_taken_from_the_header_or_the_name(bench, case):
    assert set(bench.table(SAVED / case, READINGS[case][1])["as_of_date"]) == {DAY}


@pytest.mark.parametrize(
    ("case", "old", "new"),
    [
        ("collectr-export", " - ", " – "),
        ("collectr-export", "of 2025-03-30", "Of 2025 03 30"),
        ("psa-collection", ",1999,", ", 1999.0 ,"),
        ("psa-prizes-auction-prices", "9000046\n", "9000046\nTotal,76.0,,2228.0,,,,,,\n"),
    ],
)
def test_an_export_that_a_spreadsheet_saved_again(bench, tmp_path, case, old, new):
    path, name = max((SAVED / case).iterdir()), READINGS[case][1]
    assert old in path.read_text()
    (tmp_path / path.name).write_text(path.read_text().replace(old, new))
    assert bench.named(bench.read(tmp_path / path.name), name) == bench.named(
        bench.read(path), name
    )


def test_copies_that_a_collection_values_apart_give_their_median(bench, tmp_path):
    text = next((SAVED / "psa-collection").iterdir()).read_text()
    (tmp_path / "mine.csv").write_text(text.replace(",170,200.1,", ",170,210.1,"))
    values = bench.named(bench.read(tmp_path / "mine.csv"), "fair_value")
    assert values["1999 POKEMON JUNGLE #11 SNORLAX, PSA 9"] == [205.1]


def test_an_undated_guide_counts_from_when_it_was_saved(bench, tmp_path):
    text = (SAVED / "pricecharting-price-guide/price-guide.csv").read_text()
    save(tmp_path / "guide.csv", text, DAY)
    source = bench.read(tmp_path / "guide.csv")
    assert set(bench.frame(source, "fair_value")["as_of_date"]) == {DAY}
    assert "guide.csv has no dates, so it counts from 2025-03-30" in "".join(source.notes)


def test_all_exports_in_one_folder_agree_on_the_cards(bench, tmp_path, capsys):
    for case in [*READINGS, "coin-metrics"]:
        shutil.copytree(SAVED / case, tmp_path / "all", dirs_exist_ok=True)
    source = bench.read(tmp_path / "all")
    snorlaxes = source.printings.filter(card_name="Snorlax", card_number="11")
    assert (source.printings.height, snorlaxes.height) == (24, 2)
    for name in ("population", "fair_value", "sales"):
        assert set(snorlaxes["printing_id"]) <= set(bench.frame(source, name)["printing_id"])
    check(Home.at(tmp_path / "home"), str(tmp_path / "all"), None)
    said = capsys.readouterr().out
    assert all(f": {program}\n" in said for program, *_ in READINGS.values())
    assert "TCGplayerCardList.csv: Quantity, Simple Name, SKU, Price\n" in said


def test_an_export_beside_the_users_own_table_counts_only_in_a_sub_folder(bench):
    guide = (SAVED / "pricecharting-price-guide/price-guide.csv").read_text()
    own = "Date,Set,Number,Card,Grade,Value\n2025-03-30,Jungle,11,Snorlax,PSA 10,7\n"
    files = {"printings.csv": None, "fair_value.csv": own}
    beside = bench.read(files | {"2025-03-30.csv": guide})
    assert beside.tables["fair_value"].rows == 1
    assert "move them to a sub-folder named fair_value" in "".join(beside.notes)
    values = bench.named(bench.read(files | {"fair_value/2025-03-30.csv": guide}), "fair_value")
    assert (len(values), values["Jungle #11 Snorlax, PSA 10"]) == (99, [7])


def test_coin_metrics_prices_a_day_at_its_close(bench):
    quotes = bench.table(SAVED / "coin-metrics", "quotes").group_by("symbol")
    first = quotes.agg(pl.len(), pl.col("as_of_date", "price", "market_cap").first())
    assert sorted(first.rows()) == [
        ("BTC", 10, date(2025, 3, 3), 50_000, 1e12),
        ("SOL", 11, date(2025, 3, 1), 102, 40.8e9),
    ]


def test_sales_find_their_cards_in_another_file(bench):
    source, atom = bench.read(SAVED / "alt-grades-and-sales"), "Pokemon Jungle #11 Snorlax (Holo)"
    assert counts(bench, source, "sales") == (3, 9, 27)
    assert counts(bench, source, "population") == (3, 12, 12)
    assert set(bench.frame(source, "population")["as_of_date"]) == {DAY}
    assert bench.named(source, "population")[f"{atom}, PSA 9"] == [300]
    assert bench.named(source, "sales")[f"{atom}, PSA 9"] == [200] * 3


def test_the_message_leads_to_the_settings_for_a_card_id_of_several_parts(bench):
    folder = SAVED / "sports-sales-card-id"
    settings = tomllib.loads(bench.error(folder).partition("(--config):")[2])
    source = bench.read(folder, **settings["source"])
    assert counts(bench, source, "sales") == (3, 3, 12)
    assert source.printings["set_id"].n_unique() == 2
    assert bench.named(source, "sales")["2022 Topps Chrome #50 Abel Quist, PSA 10"] == [45] * 4


SNORLAX = "Jungle #11 Snorlax"
CHROME = "2022 Topps Chrome"
#: The value of each atom with enough sales.
VALUES = {
    "black-label-refuses-source": {f"{SNORLAX}, PSA 9": 100},
    "near-mint-refuses-source": {f"{SNORLAX}, PSA 9": 100},
    "cgc-pristine-merged": {f"{SNORLAX}, CGC 10": 100, f"{SNORLAX}, CGC-PRISTINE 10": 400},
    "fair-value-output-has-no-names": {"Jungle #3 Flareon, PSA 9": 100, f"{SNORLAX}, PSA 9": 400},
    "holo-and-plain-merged": {
        "Legendary Collection #3 Charizard, PSA 9": 100,
        "Legendary Collection #3 Charizard-Holo, PSA 9": 400,
    },
    "nidoran-signs-merged": {"Aquapolis Nidoran♀, PSA 9": 100, "Aquapolis Nidoran♂, PSA 9": 400},
    "parallel-column-ignored": {
        f"{CHROME} #50 Abel Quist, PSA 10": 100,
        f"{CHROME} #50 Abel Quist (Gold Refractor), PSA 10": 400,
    },
    "player-column-ignored": {
        f"{CHROME} Abel Quist, PSA 10": 100,
        f"{CHROME} Bruno Tavarez, PSA 10": 400,
    },
    "qualifier-column-ignored": {f"{SNORLAX}, PSA 9": 400},
    "quantity-column-ignored": {f"{SNORLAX}, PSA 9": 100},
    "relisted-item-outvotes": {f"{SNORLAX}, PSA 10": 1200},
    "text-printing-ids-refused": {
        "Base Set #4 Charizard, PSA 9": 400,
        "Base Set #2 Blastoise, PSA 9": 100,
    },
    "variance-column-ignored": {
        "Evolutions #33 Magikarp (Normal), PSA 10": 100,
        "Evolutions #33 Magikarp (Reverse Holofoil), PSA 10": 400,
    },
    "year-column-ignored": {
        "2023 Topps Chrome #50 Abel Quist, PSA 10": 100,
        f"{CHROME} #50 Abel Quist, PSA 10": 400,
    },
}


@pytest.mark.parametrize("case", VALUES)
def test_fair_values_name_their_cards_and_mix_none(tmp_path, case):
    write_fair_values(str(FAULTS / case), tmp_path / "out.csv", Settings())
    rows = pl.read_csv(tmp_path / "out.csv", schema_overrides={"card_number": pl.String})
    grade = pl.col("grade").cast(pl.Int64)
    latest = rows.sort("as_of_date").select(
        pl.format("{}, {} {}", description(), "grader", grade), "fair_value"
    )
    assert dict(latest.rows()) == VALUES[case]


@pytest.mark.parametrize(
    ("case", "note"),
    [
        ("qualifier-column-ignored", "a qualified grade such as 9 (OC): 3"),
        ("quantity-column-ignored", "being lots of several cards: 3"),
        ("relisted-item-outvotes", "repeating a listing: 7"),
    ],
)
def test_what_is_no_single_sale_is_counted(bench, case, note):
    assert f"sales: left out for {note}" in bench.read(FAULTS / case).notes


def test_a_file_of_prices_needs_no_name_of_ours(bench):
    source = bench.read(FAULTS / "price-file-not-recognised")
    assert bench.named(source, "fair_value") == {f"{SNORLAX}, PSA 9": [200, 210]}


def test_one_cards_history_is_not_taken_for_a_tokens(bench):
    folder = FAULTS / "card-prices-taken-for-quotes"
    assert "Nothing says which card a row is about" in bench.error(folder)
    source = bench.read(folder, defaults={"set_name": "Promo", "card_name": "Mew"})
    assert bench.named(source, "fair_value") == {"Promo Mew, PSA 9": [200, 210]}
    assert bench.named(source, "population") == {"Promo Mew, PSA 9": [300, 300]}


@pytest.mark.parametrize(
    "name", ["price-guide ({week}).csv", again("guide-{day}.csv"), again("{day}/price-guide.csv")]
)
def test_twelve_weekly_guides_give_graded_and_raw_indices(tmp_path, name):
    guide = pl.read_csv(SAVED / "pricecharting-price-guide/price-guide.csv", infer_schema=False)
    prices = pl.col("^.*-price$").str.strip_prefix("$").cast(pl.Float64)
    for week in range(12):
        day = date(2025, 1, 5) + timedelta(weeks=week)
        text = guide.with_columns(
            ("$" + (prices * (1 + week / 10)).round(2).cast(pl.String)).name.keep()
        ).write_csv()
        path = tmp_path / "guides" / name.format(week=week, day=day).replace(" (0)", "")
        (tmp_path / "guides").mkdir(exist_ok=True)
        save(path, text, day if "week" in name else DAY)
    update(tmp_path / "home", tmp_path / "guides")
    values = table(tmp_path / "home", "values").sort("as_of_date")
    for kind in ("psa-10", "psa-9", "composite", "raw-nm", "1st-edition-raw-nm"):
        levels = values.filter(slug=f"pokemon-jungle-{kind}")["value"]
        assert levels.unique(maintain_order=True).to_list() == list(range(100, 220, 10)), kind


def test_a_guide_that_is_downloaded_over_the_last_one_adds_a_week(tmp_path):
    text = (SAVED / "pricecharting-price-guide/price-guide.csv").read_text()
    for week in range(2):
        save(tmp_path / "source/price-guide.csv", text, DAY + timedelta(weeks=week))
        update(tmp_path / "home", tmp_path / "source")
    days = table(tmp_path / "home", "values", "pokemon-jungle-psa-10")["as_of_date"]
    assert days.to_list() == [DAY, DAY + timedelta(weeks=1)]
    assert table(tmp_path / "home", "restatements").is_empty()
