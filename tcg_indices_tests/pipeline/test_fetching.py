"""`fetch` from the terminal, and then from the schedule, on a real Dagster instance."""

from datetime import UTC, datetime

import dagster as dg
import pytest

from tcg_indices_tests.fetching import DAYS, simulate
from tcg_indices_tests.homes import cli, table
from tcg_indices_tests.pipeline.conftest import Dagster


def test_the_schedule_carries_on_from_a_first_fetch(feed_server, tmp_path):
    market, home = simulate(), tmp_path / "home"
    feed_server.reset()
    feed_server.build(market, DAYS[0])
    feed_server.faults["/tcgplayer/3/12/prices"] = [(403, b"")] * 2
    said = cli("fetch", "pokemon", "--sets", "ember", "tide", "--home", home, code=1).stderr
    assert "no history" in said and "1 of 2 sets" in said
    assert table(home, "values").filter(slug="pokemon-ember-raw-nm")["value"].to_list() == [100]

    feed_server.build(market, DAYS[1])
    dagster = Dagster(home)
    with dagster.instance:
        assert dagster.instance.get_latest_materialization_event(dg.AssetKey("fetched_prices"))
        with pytest.raises(dg.Failure, match="XY - Tide"):
            dagster.schedule("daily_prices", datetime.now(UTC))
        levels = table(home, "values", "pokemon-ember-raw-nm")["value"].to_list()
        assert levels == pytest.approx([100, 100 * 12.03 / 11.03], abs=1e-4)
        assert "follows nothing" in cli("fetch", "pokemon", "--stop", "--home", home).stderr
        assert dagster.schedule("daily_prices", datetime.now(UTC)) == 0
    assert feed_server.breaches == []
    feed_server.reset()
