import io
import sys
import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tcg_indices
from tcg_indices.cli.main import program
from tcg_indices_tests.homes import contents, table

COLUMNS = (
    "printing_id,set_name,card_number,card_name,variant,grader,grade,quantity,fair_value,low,high,"
    "as_of_date,basis,value,cost,gain,"
)


@pytest.fixture
def run(demo_home, capsys):
    def run(*words):
        program.main([*map(str, words), "--home", str(demo_home)], standalone_mode=False)
        return capsys.readouterr()

    return run


@pytest.fixture
def file(tmp_path):
    (file := tmp_path / "mine.csv").write_text(
        "set_name,card_number,card_name,variant,grader,grade,quantity,acquired_on\n"
        "Emberwild Origins,1,Pyrovane,Unlimited,PSA,9,2,\n"
        "Emberwild Origins,1,Pyrovane,Shadowles Misprint,PSA,9,1,\n"
        "Neon Circuit,1,Pyrovane EX,,PSA,9,1,2025-06-20\n"
    )
    return file


def slugs(listed):
    return [line.split()[0] for line in listed.out.splitlines()[1:-1]]


def test_list_leads_with_the_baskets_and_shows_a_twin_once(run):
    listed = run("list")
    assert slugs(listed)[:4] == ["market", "market-raw", "market-top-100", "every-pyrovane"]
    assert listed.out.splitlines()[1].endswith("copies sold")
    twin = "frostspire-standard-psa-9"
    assert twin not in slugs(listed)
    assert twin in slugs(run("list", "--all"))
    assert slugs(run("list", twin)) == [twin]
    assert "the same as frostspire-psa-9" in run("show", twin).out


def test_list_filters_sorts_and_pages(run, demo_home):
    raw = table(demo_home, "indices").filter(pl.col("same_as").is_null(), grade_filter="raw_nm")
    expected = raw.sort("current_value", descending=True)["slug"].to_list()
    second = run("list", "--kind", "raw", "--sort", "level", "--limit", 4, "--page", 2)
    assert slugs(second) == expected[4:8]
    assert "Page 2 of 3" in second.err
    with pytest.raises(tcg_indices.InputError, match="the last is 3"):
        run("list", "--kind", "raw", "--limit", 4, "--page", 4)


def test_card_shows_each_grade(run, demo_home):
    nine = tcg_indices.open_home(demo_home).card(3).filter(grade=9).row(0, named=True)
    shown = run("card", "pyrovain", "unlimited", "psa", 9).out
    assert shown.startswith("Pyrovane #1 · Unlimited, Emberwild Origins (printing 3)")
    line = next(line for line in shown.splitlines() if line.startswith("PSA 9 <"))
    assert f"${nine['low']:,.0f} to ${nine['high']:,.0f}" in line
    assert line.endswith(str(nine["last_sold_on"]))
    assert "emberwild-origins-psa-9" in shown
    assert run("card", "--id", 3).out == shown.replace("PSA 9 <", "PSA 9  ")
    with pytest.raises(tcg_indices.InputError, match="No card matches"):
        run("card", "zzzz")


def test_basket_gives_the_stored_rows_and_its_settings(run, demo_home):
    before = contents(demo_home / "files")
    options = ["--years", 1999, 2003, "--cap", 0.15, "--grades=10", "--slug", "vintage-gems"]
    tried = run("basket", *options, "--sets", "*a*", "*o*")
    assert tried.out == run("export", "values", "--index", "vintage-gems").out
    (kept,) = tomllib.loads(tried.err[tried.err.index("[[baskets]]") :])["baskets"]
    assert (kept["years"], kept["sets"]) == ([1999, 2003], ["*a*", "*o*"])
    home = tcg_indices.open_home(demo_home)
    assert_frame_equal(home.basket(**kept), home.table("values", "vintage-gems"))
    assert contents(demo_home / "files") == before


def test_value_keeps_and_counts_a_row_with_no_match(run, file, demo_home):
    valued = run("value", file)
    assert valued.out.startswith(COLUMNS)
    rows = pl.read_csv(io.StringIO(valued.out))
    assert rows["value"].is_null().to_list() == [False, True, False]
    assert "2 of 3 rows valued" in valued.err
    assert "Perhaps Pyrovane #1" in valued.err
    framed = tcg_indices.open_home(demo_home).value(pl.read_csv(file))
    assert framed["value"].to_list() == rows["value"].to_list()


def test_a_purchase_on_the_last_day_is_in_the_value_and_not_in_the_level(run, file, demo_home):
    home = tcg_indices.open_home(demo_home)
    rows = pl.read_csv(io.StringIO(run("value", file, "--history", "--against", "market").out))
    assert rows.columns[:4] == ["as_of_date", "value", "level", "against"]
    prices = home.card(3, history=True).filter(grade=9)["fair_value"]
    assert rows["level"].to_list() == pytest.approx((prices / prices[0] * 100).to_list(), abs=1e-4)
    assert rows["value"][-1] == pytest.approx(home.value(file)["value"].sum())
    market = home.table("values", "market")["value"]
    assert rows["against"][-1] / rows["against"][-9] == pytest.approx(market[-1] / market[-9], 1e-5)


def test_on_a_terminal_they_are_drawn_for_a_person(run, file, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "█" in run("basket", "--cards", "Tidalisk").out
    assert "no value" in run("value", file).out
    assert "the collection" in run("value", file, "--against", "market").out
    assert "Page 1 of" in run("list").err
