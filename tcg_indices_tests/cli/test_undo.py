"""An `undo` can be tried again, and then takes back nothing more."""

import pytest

from tcg_indices.cli.commands import run
from tcg_indices.cli.commands.deliveries import undo
from tcg_indices.domain.errors import InputError
from tcg_indices.storage.home import Home
from tcg_indices_tests.desk import DAYS, STEADY, Desk, one_price
from tcg_indices_tests.homes import compute, table


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A home with three deliveries, whose commands compute without Dagster."""
    monkeypatch.setattr(run, "publish", lambda home, *_: compute(home.path))
    desk = Desk(tmp_path)
    desk.deliver("[[cards]]\ngrades = [9]", **STEADY)
    desk.deliver(fair_value=one_price(DAYS[-1], 25))
    desk.deliver(fair_value=one_price(DAYS[-1], 1000))
    return desk


def take_back(desk, number=None):
    undo(Home.at(desk.home), number, dry_run=False, verbose=False)
    return desk.inputs.manifest.undoable


def test_an_undo_that_was_killed_is_finished_and_no_more(desk, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    for _ in range(2):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(run, "publish", die)
            take_back(desk)
    assert take_back(desk) == [1, 2]
    assert table(desk.home, "values", "plain-psa-9")["value"][-1] == 110
    assert take_back(desk) == [1]


def test_a_numbered_undo_takes_back_only_that_delivery(desk):
    with pytest.raises(InputError, match=r"while a later one stands.*--delivery 3"):
        take_back(desk, 2)
    assert take_back(desk, 3) == take_back(desk, 3) == [1, 2]
    for number, reason in [(4, "itself an undo"), (5, "no delivery 5")]:
        with pytest.raises(InputError, match=reason):
            take_back(desk, number)
    desk.deliver(fair_value=one_price(DAYS[-1], 26))
    assert take_back(desk, 3) == [1, 2, 5]
