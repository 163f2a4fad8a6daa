import json
import shutil
from datetime import timedelta

import pytest

from tcg_indices.cli.commands.status import print_status
from tcg_indices.monitoring import concerns
from tcg_indices.storage import locks
from tcg_indices.storage.home import Home
from tcg_indices_tests.desk import DAYS, one_price
from tcg_indices_tests.homes import compute, deliver, update, write_source


@pytest.fixture
def check(desk, capsys):
    """Return the states and the messages, having compared the text, the JSON and the exit code."""

    def check():
        code = print_status(Home.at(desk.home), check=True, form="json")
        document = json.loads(capsys.readouterr().out)
        assert document["ok"] == (code == 0) == (not document["problems"])
        assert print_status(Home.at(desk.home), check=True) == code
        assert (", ".join(document["states"]) or "State     ok") in capsys.readouterr().out
        return document["states"], " ".join(problem["message"] for problem in document["problems"])

    return check


def test_a_change_is_refused_or_behind_until_it_is_published(desk, check):
    source, tomorrow = desk.folder / "source", DAYS[-1] + timedelta(1)
    assert check() == ([], "")
    (source / "fair_value.csv").touch()
    assert check() == ([], "")

    write_source(source, fair_value=one_price(tomorrow, -1))
    states, message = check()
    assert states == ["refused"] and "fair_value.csv" in message
    write_source(source, fair_value=one_price(tomorrow, 1))
    assert check()[0] == ["behind"] and desk.inputs.manifest.deliveries == 1
    deliver(desk.home)
    assert f"from {tomorrow}" in check()[1]
    with locks.hold_lock_if_free(Home.at(desk.home), "a run"):
        assert check() == ([], "")
    compute(desk.home)
    assert check() == ([], "")


def test_prices_are_stale_only_by_the_setting(desk, check, monkeypatch):
    assert check()[0] == []
    desk.deliver("stale_after_days = 2\n[[cards]]\ngrades = [9]")
    compute(desk.home)
    for age, states in [(2, []), (3, ["stale"])]:
        monkeypatch.setattr(concerns, "today", lambda age=age: DAYS[-1] + timedelta(age))
        assert check()[0] == states


def test_whatever_is_gone_is_named_with_its_way_out(desk, check):
    next(desk.home.glob("files/derived/*/market_cap/*/*.parquet")).unlink()
    states, message = check()
    assert states == ["gone"] and "--recompute" in message
    update(desk.home, recompute=True)
    assert check()[0] == []

    shutil.rmtree(desk.folder / "source")
    assert "Put it back" in check()[1]
    for table in ("fair_value/*", "markets"):
        for file in desk.home.glob(f"files/inputs/{table}/*.parquet"):
            file.unlink()
        states, message = check()
        assert states == ["gone"] and "Restore the home" in message
