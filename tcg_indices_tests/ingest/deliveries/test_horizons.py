"""No level without prices."""

import json
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.audit.verify import verify
from tcg_indices.ingest.source import Source
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.desk import quotes
from tcg_indices_tests.homes import assert_same_tables, fresh, table, update
from tcg_indices_tests.simulated import flat_cards

NOVEMBER = [date(2024, 11, day) for day in range(1, 31)]
SETTINGS = "[[cards]]\ngrades = [9]\n[[baskets]]\nslug = 'all'\n[[tokens]]\nslug = 'coins'\ntop = 5"


def sold(days):
    """Five cards that sell each day, at rising prices."""
    cards = flat_cards({day: [10 * n + day.day for n in range(1, 6)] for day in days})
    sales = cards.pop("fair_value").rename({"as_of_date": "sold_on", "fair_value": "price"})
    return {"printings": cards["printings"], "sales": sales}


def last_levels(desk):
    levels = table(desk.home, "values").group_by("slug").agg(pl.max("as_of_date"))
    return [levels.filter(slug=slug)["as_of_date"][0].day for slug in ("plain-psa-9", "all")]


@pytest.mark.parametrize("moved_by", ["a schedule", "quotes"])
def test_card_levels_stop_at_the_last_card_price(desk, moved_by):
    desk.update(SETTINGS, **sold(NOVEMBER[:10]))
    if moved_by == "quotes":
        desk.update(quotes=quotes(NOVEMBER))
    else:
        update(desk.home, through=NOVEMBER[-1], rows=Source())
    assert last_levels(desk) == [10, 10]
    assert table(desk.home, "rebalances", "all")["as_of_date"].to_list() == [NOVEMBER[-1]]

    # Another set's price takes this one along, and its `undo` takes it back.
    other = sold([NOVEMBER[14]])
    other = {name: rows.head(1).with_columns(printing_id=99) for name, rows in other.items()}
    other["printings"] = other["printings"].with_columns(set_id=2, set_name=pl.lit("Other"))
    desk.update(**other)
    assert last_levels(desk) == [15, 15]
    assert table(desk.home, "restatements").is_empty()
    desk.undo()
    assert last_levels(desk) == [10, 10]
    with database.reading(home := Home.at(desk.home)) as connection:
        assert [v.difference for v in verify(home, connection) if v.difference] == []


def test_through_asks_for_more_even_up_to_a_horizon_that_quotes_have_reached(desk, tmp_path):
    tables = sold(NOVEMBER[:10]) | {"quotes": quotes(NOVEMBER)}
    desk.update(SETTINGS, **tables)
    update(desk.home, through=NOVEMBER[19])
    assert last_levels(desk) == [20, 20]
    update(desk.home, through=NOVEMBER[-1])
    config = desk.inputs.manifest.settings_file
    expected = fresh(tmp_path / "fresh", tables, config=tmp_path / config, through=NOVEMBER[-1])
    assert_same_tables(desk.live(), expected)
    desk.undo()
    assert last_levels(desk) == [20, 20]


def test_a_home_from_before_the_card_horizon_keeps_its_levels(desk):
    desk.update(SETTINGS, **sold(NOVEMBER[:10]))
    update(desk.home, through=NOVEMBER[9] + timedelta(5))
    stored = json.loads((file := desk.home / "files/manifest.json").read_text())
    del stored["card_horizon"]
    file.write_text(json.dumps(stored))
    update(desk.home, recompute=True)
    assert last_levels(desk) == [15, 15]
    assert table(desk.home, "restatements").is_empty()
