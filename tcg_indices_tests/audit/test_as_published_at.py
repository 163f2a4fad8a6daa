"""The series as it stood at an earlier time."""

from datetime import UTC, date, datetime, timedelta, timezone

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices_tests import homes
from tcg_indices_tests.audit import samples
from tcg_indices_tests.marks import again


def now():
    return datetime.now(UTC).replace(tzinfo=None)


@pytest.mark.parametrize("database", ["postgresql", again("sqlite")])
def test_every_earlier_state_comes_back(tmp_path, request, monkeypatch, database):
    if database == "postgresql":
        monkeypatch.setenv("TCG_INDICES_DATABASE_URL", request.getfixturevalue("postgres_url"))
    tables, before_all = samples.steady(20), now()
    del tables["quotes"]
    home = samples.filled(tmp_path, tables, "[[cards]]\ngrades = [9]", through=date(2024, 3, 3))
    states = {now(): homes.table(home, "values")}
    day = tables["fair_value"].filter(as_of_date=date(2024, 2, 29))
    report = tables["population"].with_columns(as_of_date=date(2024, 3, 5))
    for nth, correction in enumerate(
        [
            {"fair_value": day},  # only new days
            {"fair_value": day.with_columns(pl.col("fair_value") * 2)},
            {"fair_value": day.with_columns(fair_value=None)},  # the day is withdrawn
            {"fair_value": day},  # and comes back as it first was
            {"population": report.with_columns(pl.col("population") * 2)},  # divisors, no level
        ]
    ):
        homes.update(home, homes.write_source(tmp_path / str(nth), **correction))
        latest = homes.table(home, "values")
        assert not latest.equals(states[max(states)])
        states[now()] = latest

    assert homes.table(home, "values", as_published_at=before_all).is_empty()
    for time, state in states.items():
        assert_frame_equal(homes.table(home, "values", as_published_at=time), state)

    # The restatement log names the very moment at which a figure changes.
    entry = homes.table(home, "restatements").row(0, named=True)
    asked = {"slug": entry["slug"], "first": entry["as_of_date"], "last": entry["as_of_date"]}
    for early, column in [(1, "value_before"), (0, "value_after")]:
        time = entry["restated_at"] - timedelta(microseconds=early)
        then = homes.table(home, "values", as_published_at=time, **asked)
        assert then["value"].item() == entry[column]


def test_the_command_takes_a_time_with_an_offset(tmp_path):
    quotes = samples.steady(5)["quotes"]
    home = samples.filled(tmp_path, {"quotes": quotes}, samples.STEADY)
    export = ["export", "values", "--home", home, "--index", "btc"]
    first = homes.table(home, "values", "btc")["value"].to_list()
    time = datetime.now(timezone(timedelta(hours=9))).isoformat()
    samples.filled(tmp_path, {"quotes": quotes.with_columns(price=7)}, samples.STEADY)
    assert set(homes.table(home, "values", "btc")["value"]) == {7}
    then = homes.cli(*export, "--as-published-at", time).stdout
    assert pl.read_csv(then.encode())["value"].to_list() == first
    refused = homes.cli("export", "indices", "--home", home, "--as-published-at", time, code=2)
    assert "only to `values`" in refused.stderr
