import logging
from contextlib import suppress
from datetime import timedelta

import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.monitoring.alerts import VARIABLE, alerting, send_alerts
from tcg_indices.storage.home import Home
from tcg_indices_tests.desk import DAYS, one_price
from tcg_indices_tests.homes import cli, update, write_source
from tcg_indices_tests.inbox import SECRET, open_inbox

REFUSED, ACCEPTED = "[refused]: a delivery was refused", "[resolved]: deliveries are accepted again"


@pytest.fixture
def inbox(monkeypatch):
    with open_inbox() as inbox:
        monkeypatch.setenv(VARIABLE, inbox.url)
        yield inbox


def run(desk, price, warn=pytest.fail):
    source = write_source(desk.folder / "source", fair_value=one_price(DAYS[-1], price))
    with suppress(InputError), alerting(Home.at(desk.home), warn):
        update(desk.home, source)


def test_a_state_is_told_once_when_it_begins_and_once_when_it_ends(desk, inbox):
    run(desk, 10)
    assert inbox.alerts == []
    run(desk, -1)
    assert "fair_value.csv" in inbox.alerts[0]["message"] and inbox.take_titles() == [REFUSED]
    run(desk, -2)
    send_alerts(Home.at(desk.home), pytest.fail)
    assert inbox.alerts == []
    for _ in range(2):
        run(desk, 10)
    assert inbox.take_titles() == [ACCEPTED]


def test_an_address_that_fails_gets_its_alert_later_and_stays_secret(
    desk, inbox, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    warnings = []
    with open_inbox() as broken:
        monkeypatch.setenv(VARIABLE, f"{broken.url} nosuch://{SECRET}, {inbox.url}")
        broken.status = 500
        run(desk, -1, warnings.append)
        assert (broken.take_titles(), inbox.take_titles()) == ([], [REFUSED])
        assert "address 1" in warnings[0] and "not a URL that Apprise knows" in warnings[1]
        broken.status = 200
        run(desk, -1, warnings.append)
        assert (broken.take_titles(), inbox.take_titles()) == ([REFUSED], [])
    stored = b"".join(file.read_bytes() for file in desk.home.rglob("*") if file.is_file())
    assert SECRET not in f"{warnings} {caplog.text}" and SECRET.encode() not in stored


def test_a_database_that_does_not_answer_is_told_and_ends_no_other_state(desk, inbox):
    run(desk, -1)
    home = Home.at(desk.home)
    with pytest.MonkeyPatch.context() as patch:
        # The inbox is no PostgreSQL.
        url = f"postgresql://me:{SECRET}@127.0.0.1:{inbox.server_port}/db?connect_timeout=2"
        patch.setenv("TCG_INDICES_DATABASE_URL", url)
        send_alerts(home, pytest.fail)
    assert SECRET not in str(inbox.alerts)
    send_alerts(home, pytest.fail)
    failed = ["[failed]: a run failed", "[resolved]: runs succeed again"]
    assert inbox.take_titles() == [REFUSED, *failed]


def test_a_run_that_breaks_off_is_failed_until_one_ends_well(desk, inbox):
    desk.deliver(fair_value=one_price(DAYS[-1] + timedelta(1), 10))
    with pytest.raises(OSError, match="space"), alerting(Home.at(desk.home), pytest.fail):
        raise OSError(28, "No space left on device")
    send_alerts(Home.at(desk.home), pytest.fail)
    assert "No space left" in inbox.alerts[0]["message"]
    assert inbox.take_titles() == ["[failed]: a run failed"]
    cli("run", "--home", desk.home)
    assert inbox.take_titles() == ["[resolved]: runs succeed again"]


def test_the_demo_tells_nobody(tmp_path, inbox):
    with suppress(InputError), alerting(Home(tmp_path, simulated=True), pytest.fail):
        raise InputError("No.")
    assert inbox.alerts == []


def test_a_hold_is_told_once_though_more_is_delivered_meanwhile(desk, inbox):
    (desk.folder / "settings.toml").write_text("max_level_move = 0.2\n[[cards]]\ngrades = [9]")
    run(desk, 1000)
    message = inbox.alerts[0]["message"]
    assert "would be 760.0000" in message and message.count("tcg-indices approve") == 1
    assert inbox.take_titles() == ["[held]: levels are held for review"]
    desk.deliver(fair_value=one_price(DAYS[-1], 2000))
    send_alerts(Home.at(desk.home), pytest.fail, unsure=["behind"])
    run(desk, 2000)
    assert inbox.alerts == []
    run(desk, 10)
    assert inbox.take_titles() == ["[resolved]: no level is held any more"]
