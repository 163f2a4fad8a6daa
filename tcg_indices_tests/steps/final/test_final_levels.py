"""Final days stay as they were published, whatever is delivered and whichever database asks."""

import shutil

import polars as pl
import pytest

from tcg_indices.audit.explain import explain
from tcg_indices.audit.verify import verify
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.source import Source
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices_tests.desk import DAY, Desk, in_set, one_price, quotes
from tcg_indices_tests.homes import (
    CASES,
    assert_agrees,
    assert_same_tables,
    fresh,
    published,
    table,
    update,
)
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import days, flat_cards

DAYS = days(6)
THREE = "final_after_days = 0\n[[cards]]\nmin_constituents = 3\ngrades = [9]\n"
SLUG = "plain-composite"


def levels(home, slug=SLUG):
    return table(home, "values", slug).select("value", "status").rows()


def assert_verified(home):
    with database.reading(Home.at(home)) as connection:
        verdicts = verify(Home.at(home), connection)
    assert [(v.slug, v.difference) for v in verdicts if v.difference] == []
    assert any(v.contributions for v in verdicts)


def lose_the_database(home):
    for file in home.glob("indices.db*"):
        file.unlink()


@pytest.fixture(scope="module")
def corrected_once(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("corrected"))
    desk.update(THREE, **flat_cards({DAYS[0]: [10, 40, 50], DAYS[1]: [20, 40, 50]}))
    desk.update(fair_value=flat_cards(dict.fromkeys(DAYS[1:3], (10, 40, 50)))["fair_value"])
    return desk.home


@pytest.fixture
def corrected(corrected_once, tmp_path):
    """The methodology's example: a wrong $20 is final on day 2, and day 3 corrects it."""
    desk = Desk(tmp_path)
    shutil.copytree(corrected_once, desk.home)
    return desk


@postgres_first
def test_the_case_of_three_deliveries(tmp_path, each_database, monkeypatch):
    case, home = CASES / "final-levels", tmp_path / "home"
    for number in "123":
        update(home, case / number, config=case / "final.toml", replace=True)
    for name in ("values", "rebalances"):
        assert_agrees(table(home, name), case / f"final.{name}.csv.gz")
    assert_verified(home)
    if each_database == "postgres":
        before, log = published(home), table(home, "restatements")
        monkeypatch.delenv("TCG_INDICES_DATABASE_URL")
        update(home)
        assert_same_tables(published(home), before)
        assert log.height and table(home, "restatements").equals(log)
        assert_verified(home)


def test_a_correction_counts_on_the_first_day_that_is_not_final(corrected):
    assert levels(corrected.home) == [(100, "final"), (110, "final"), (100, "final")]
    assert corrected.restated() == []
    prices = table(corrected.home, "contributions", SLUG).filter(printing_id=1)["fair_value"]
    assert prices.to_list() == [10, 20, 10]
    with database.reading(home := Home.at(corrected.home)) as connection:
        assert explain(home, connection, SLUG).members["points"].to_list() == [-10, 0, 0]
    assert_verified(corrected.home)


def test_a_run_counts_the_rows_that_fell_on_final_days(corrected):
    rows = pl.concat(one_price(day, 11) for day in DAYS[1:4])
    corrected.deliver(fair_value=rows)
    (note,) = (note for note in corrected.notes if "final days" in note)
    assert note.startswith("2 delivered rows fell on final days") and f"on {DAYS[3]}," in note


@pytest.mark.parametrize("mishap", ["lost", "edited"])
def test_final_days_come_back_from_the_files(corrected, mishap):
    before = published(corrected.home)
    if mishap == "lost":
        lose_the_database(corrected.home)
    else:
        with database.writing(home := Home.at(corrected.home)) as connection:
            connection.execute(tables.index_values.update().values(value=1, exact_value=1))
            assert all(v.difference for v in verify(home, connection) if v.levels)
    update(corrected.home, recompute=mishap == "edited")
    assert_same_tables(published(corrected.home), before)
    assert_verified(corrected.home)


def test_a_retired_index_gets_its_final_levels_back(corrected):
    before = table(corrected.home, "values", SLUG)
    corrected.update(f"{THREE}suffix = 'B'\n")
    lose_the_database(corrected.home)
    update(corrected.home)
    assert table(corrected.home, "indices", SLUG)["retired"].all()
    assert table(corrected.home, "values", SLUG).equals(before)
    assert_verified(corrected.home)


def test_a_basket_keeps_the_final_days_of_a_set_that_was_removed(tmp_path):
    desk, cards = Desk(tmp_path), flat_cards({day: [10 + day.day, 40, 50] for day in DAYS})
    other = in_set(cards, 2, "Other")
    both = {
        name: pl.concat([rows, other[name]], how="vertical_relaxed") for name, rows in cards.items()
    }
    desk.update("final_after_days = 2\n[[baskets]]\nslug = 'b'\nmin_constituents = 2\n", **both)
    update(desk.home, remove="other")
    before = table(desk.home, "contributions", "b")
    assert before.group_by(DAY, maintain_order=True).len()["len"].to_list() == [6, 6, 6, 6, 3, 3]
    lose_the_database(desk.home)
    update(desk.home, rows=Source())
    assert table(desk.home, "contributions", "b").equals(before)
    assert_verified(desk.home)


def test_reopening_restates_with_its_reason_and_undo_puts_all_back(corrected):
    before = published(corrected.home)
    with pytest.raises(InputError, match="--reason"):
        update(corrected.home, reopen=DAYS[1])
    update(corrected.home, reopen=DAYS[1], reason="a typo")
    assert levels(corrected.home) == [(100, "final")] * 3
    assert corrected.restated() == [(DAYS[1], 110, 100, "reopened: a typo")]
    corrected.undo()
    assert_same_tables(published(corrected.home), before)
    assert len(corrected.restated()) == 2
    assert_verified(corrected.home)


def test_other_rules_begin_after_the_final_days(tmp_path):
    desk, prices = Desk(tmp_path), {day: [10 + n, 40, 50] for n, day in enumerate(DAYS)}
    settings = THREE.replace("= 0", "= 2")
    desk.update(settings, **flat_cards(prices))
    before = levels(desk.home)
    assert [status for _, status in before] == ["final"] * 4 + ["provisional"] * 2
    desk.update(settings.replace("= 3", "= 4"))
    assert levels(desk.home) == before[:4]
    desk.update(THREE.removeprefix("final_after_days = 0"))
    assert levels(desk.home) == before
    assert_verified(desk.home)


def test_a_member_that_leaves_the_universe_goes_at_the_next_rebalance(tmp_path):
    desk, month = Desk(tmp_path), days(14)
    basket = "final_after_days = 1\n[[baskets]]\nslug = 'b'\nmin_constituents = 2\n"
    cards = flat_cards({day: [10 + n, 40, 50] for n, day in enumerate(month)})
    early = cards | {"fair_value": cards["fair_value"].filter(month[5] >= DAY)}
    desk.update(basket, **early)
    desk.update(basket + "printings = [2, 3]\n", **cards)
    (event,) = table(desk.home, "rebalances", "b").rows(named=True)
    assert event["constituents_removed"] == "1:PSA:9"
    after = table(desk.home, "values", "b").filter(event["as_of_date"] <= DAY)
    assert after["value"].n_unique() == 1 and after["constituent_count"].to_list()[:2] == [3, 2]
    assert_verified(desk.home)


def test_tokens_and_benchmarks_have_final_levels(tmp_path):
    desk, rows = Desk(tmp_path), quotes(DAYS, ["BTC", *"ABCDE"])
    rules = "[[tokens]]\nslug = 'coins'\ntop = 5\n"
    wrong = rows.with_columns(pl.col("price") * (1 + (DAYS[2] == DAY) * (pl.col("price") % 5)))
    desk.update(f"final_after_days = 1\n{rules}", quotes=wrong.filter(DAYS[3] >= DAY))
    final = table(desk.home, "values").filter(status="final")
    desk.update(quotes=rows)
    values = table(desk.home, "values")
    assert final.height == 6 and values.filter(DAYS[2] >= DAY).equals(final)
    (tmp_path / "rules.toml").write_text(rules)
    right = fresh(tmp_path / "fresh", {"quotes": rows}, config=tmp_path / "rules.toml")["values"]
    differing = values.filter(values["value"] != right["value"])
    assert differing.select("slug", DAY).rows() == [("btc", DAYS[2]), ("coins", DAYS[2])]
    before = published(desk.home)
    lose_the_database(desk.home)
    update(desk.home)
    assert_same_tables(published(desk.home), before)
    assert_verified(desk.home)
