"""TCGCSV's rules are kept, and whatever goes wrong loses nothing and doubles nothing."""

import json
from dataclasses import replace

import polars as pl
import pytest

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.ingest.fetching.delivering import Fetcher
from tcg_indices.ingest.fetching.tcgcsv import client
from tcg_indices.ingest.fetching.tcgcsv.answers import read_prices
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems
from tcg_indices_tests.feed_server import HANG_UP, STAMP, envelope
from tcg_indices_tests.fetching import DAYS, list_prices, simulate
from tcg_indices_tests.homes import deliver

MARKET = simulate()
TIDE = "/tcgplayer/3/12/prices"


class Killed(BaseException):
    pass


def kill(*_, **__):
    raise Killed


def once_at(server, path, act):
    def before_answering(asked):
        if asked == path:
            server.before_answering = lambda path: None
            act()

    server.before_answering = before_answering


def list_problems(home):
    with database.reading(Home.at(home.folder)) as connection:
        return [problem.kind for problem in problems.read(connection)]


def test_the_pace_is_kept_and_nothing_is_asked_for_twice(server, home, monkeypatch):
    monkeypatch.setattr(client, "PACE_SECONDS", 0.03)
    server.pace_seconds = 0.03
    server.build(MARKET, DAYS[0])
    home.fetch("pokemon")
    assert len(server.take_requests()) == 2 + 1 + 2 * 3
    assert server.breaches == []
    server.pace_seconds = 0
    home.fetch("pokemon")
    assert server.take_requests() == [STAMP] and "nothing is new" in home.said
    server.build(MARKET, DAYS[0], hour=23)
    home.fetch("pokemon")
    assert not any("prices" in path for path in server.requests)
    assert home.inputs.manifest.deliveries == 1


def test_a_home_stops_at_its_allowance_of_requests(server, home, monkeypatch):
    monkeypatch.setattr(client, "REQUESTS_A_DAY", 4)
    server.build(MARKET, DAYS[0])
    for _ in range(2):
        with pytest.raises(UserError, match="has made 4 requests"):
            home.fetch("pokemon")
    assert len(server.requests) == 4


def test_passing_failures_are_tried_again(server, home):
    server.build(MARKET, DAYS[0])
    server.faults[TIDE] = [(503, b""), HANG_UP]
    server.faults[STAMP] = [(200, b"2025", ("Content-Length", 24)), (429, b"")]
    home.fetch("pokemon")
    assert home.prices == list_prices(MARKET, DAYS[0])


PRICE = {"productId": 1201, "subTypeName": "Normal", "marketPrice": 1}


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ((403, b"No.\x1b[2J"), r"refused .*HTTP 403: No.\[2J"),
        ((500, b""), "HTTP 500"),
        ((429, b"", ("Retry-After", 1200)), "again in 20 minutes"),
        ((302, b"", ("Location", "/elsewhere")), "HTTP 302"),
        ((200, b"{}", ("Content-Length", 10**10)), "is over 67,108,864 bytes"),
        ((200, b"<html>"), "Invalid JSON"),
        ((200, b'{"success": false, "results": []}'), "success"),
        ((200, envelope([{**PRICE, "marketPrice": "1"}])), "results.0.marketPrice"),
        ((200, envelope([{**PRICE, "marketPrice": float("nan")}])), "marketPrice"),
        ((200, envelope([{"productId": 1, "subTypeName": "Normal"}])), "marketPrice"),
        ((200, envelope([PRICE, {**PRICE, "marketPrice": 2}])), "two prices"),
    ],
)
def test_an_answer_that_cannot_be_used_says_why(server, answer, reason):
    server.faults[TIDE] = [answer] * 3
    with client.connect(None) as connection, pytest.raises(UserError, match=reason):
        read_prices(connection.fetch_prices(3, 12)[0].content, TIDE)
    assert len(server.requests) == (3 if answer[0] == 500 else 1)


@pytest.mark.parametrize(
    ("file", "answer", "reason"),
    [
        ("prices", (403, b""), "HTTP 403"),
        ("products", (200, envelope([{"productId": 1, "name": "A"}])), "extendedData"),
    ],
)
def test_a_set_that_fails_is_named_and_alone_asked_for_again(server, home, file, answer, reason):
    server.build(MARKET, DAYS[0])
    server.faults[path := f"/tcgplayer/3/12/{file}"] = [answer]
    with pytest.raises(UserError, match=f"1 of 3 sets(.|\n)*XY - Tide: .*{reason}") as raised:
        home.fetch("pokemon")
    assert (raised.value.exit_code, list_problems(home)) == (1, ["failed_fetch"])
    assert home.prices == list_prices(MARKET.only([11, 13]), DAYS[0])
    server.take_requests()
    home.fetch()
    assert set(server.requests) == {STAMP, path, "/tcgplayer/3/12/products"}
    assert (home.prices, list_problems(home)) == (list_prices(MARKET, DAYS[0]), [])


@pytest.mark.parametrize(
    ("path", "content"),
    [
        (STAMP, b"<html>"),
        (STAMP, b"2999-01-01T20:06:22+0000"),
        ("/tcgplayer/3/groups", envelope([])),
        ("/tcgplayer/3/groups", envelope([{"id": 11, "name": "Ember"}])),
    ],
)
def test_a_changed_shape_stores_nothing(server, home, path, content):
    server.build(MARKET, DAYS[0])
    server.put(path, content)
    with pytest.raises(UserError, match="is not in the form that this release reads"):
        home.fetch("pokemon")
    assert not Home.at(home.folder).exists


def test_cards_do_not_lose_their_numbers_to_a_renamed_field(server, home):
    server.build(MARKET, DAYS[0])
    home.fetch("pokemon")
    server.build(
        replace(MARKET, groups=MARKET.groups.with_columns(modifiedOn=pl.lit("2026"))), DAYS[1]
    )
    path = "/tcgplayer/3/12/products"
    server.put(path, server.files[path][0].replace(b'"Number"', b'"No"'))
    with pytest.raises(UserError, match="no longer have a Number"):
        home.fetch()
    assert home.prices == list_prices(MARKET, *DAYS[:2])
    assert "" not in home.inputs.printings["card_number"]


@pytest.mark.parametrize("dates_its_files", [True, False])
def test_a_throttle_ends_the_fetch_and_the_next_gets_the_rest(server, home, dates_its_files):
    server.build(MARKET, DAYS[0])
    server.dates_its_files = dates_its_files
    once_at(server, TIDE, lambda: setattr(server, "is_throttling", True))
    with pytest.raises(UserError, match=r"XY - Tide; Grove: Night Garden.*throttling"):
        home.fetch("pokemon")
    assert not any("/13/" in path for path in server.requests)
    assert home.prices == (list_prices(MARKET.only([11]), DAYS[0]) if dates_its_files else [])
    server.is_throttling = False
    home.fetch("pokemon")
    assert (home.prices, server.breaches) == (list_prices(MARKET, DAYS[0]), [])


def test_a_service_that_refuses_everything_is_soon_left_alone(server, home):
    server.build(simulate({n: f"Set {n}" for n in range(10, 40)}), DAYS[0])
    once_at(server, TIDE, server.files.clear)
    with pytest.raises(UserError, match="has stopped answering"):
        home.fetch("pokemon")
    assert len(server.requests) < 12 and len(home.prices) == 10


def test_a_shape_that_has_changed_for_all_sets_is_not_asked_for_in_all(server, home):
    server.build(simulate({n: f"Set {n}" for n in range(10, 40)}), DAYS[0])
    server.faults = {path: [(200, b"[]")] for path in server.files if path.endswith("prices")}
    with pytest.raises(UserError, match="after 8 sets in a row had failed"):
        home.fetch("pokemon")
    assert len(server.requests) < 15


@pytest.mark.parametrize("dates_its_files", [True, False])
def test_a_build_that_changes_halfway_is_taken_whole(server, home, dates_its_files):
    server.build(MARKET, DAYS[0])
    server.dates_its_files = dates_its_files
    once_at(server, TIDE, lambda: server.build(MARKET, DAYS[1]))
    home.fetch("pokemon")
    assert (home.prices, server.breaches) == (list_prices(MARKET, DAYS[1]), [])


def test_files_of_a_build_that_has_no_stamp_yet_are_not_taken(server, home):
    server.build(MARKET, DAYS[0])
    once_at(server, TIDE, lambda: server.build(MARKET, DAYS[1], stamped=False))
    with pytest.raises(UserError, match="in the middle of its daily build"):
        home.fetch("pokemon")
    assert home.prices == list_prices(MARKET.only([11]), DAYS[0])


def test_a_second_build_of_a_day_replaces_a_part_of_the_first(server, home):
    server.build(MARKET, DAYS[0])
    server.faults[TIDE] = [(403, b"")]
    with pytest.raises(UserError):
        home.fetch("pokemon")
    doubled = MARKET.prices.with_columns(pl.col("marketPrice") * 2)
    server.build(again := replace(MARKET, prices=doubled.remove(productId=1101)), DAYS[0], hour=22)
    server.faults["/tcgplayer/3/13/prices"] = [(403, b"")]
    with pytest.raises(UserError):
        home.fetch("pokemon", sets=["tide"])
    assert home.prices == list_prices(again.only([11, 12]), DAYS[0])
    home.fetch()
    assert home.prices == list_prices(again, DAYS[0])


@pytest.mark.parametrize(
    ("moment", "next_day"),
    [("pulling", DAYS[0]), ("pulling", DAYS[1]), ("delivering", DAYS[1]), ("marking", DAYS[0])],
)
def test_a_kill_loses_nothing_that_was_answered(server, home, monkeypatch, moment, next_day):
    server.build(MARKET, DAYS[0])
    with monkeypatch.context() as patch, pytest.raises(Killed):
        if moment == "pulling":
            patch.setattr(client.Client, "refresh_products", kill)
        else:
            deliver_first = Fetcher.deliver if moment == "marking" else lambda *_: None
            patch.setattr(Fetcher, "deliver", lambda *given: kill(deliver_first(*given)))
        home.fetch("pokemon")
    if next_day != DAYS[0]:
        server.build(MARKET, next_day)
    home.fetch("pokemon")
    answered = list_prices(MARKET.only([11]) if moment == "pulling" else MARKET, DAYS[0])
    assert home.prices == sorted({*answered, *list_prices(MARKET, next_day)})
    assert server.breaches == []


def test_what_was_undone_comes_back_for_a_person_alone_and_with_no_request(server, home):
    for day in DAYS[:2]:
        server.build(MARKET, day)
        home.fetch("pokemon")
    deliver(home.folder, undo=True)
    server.take_requests()
    home.fetch(unattended=True)
    assert home.prices == list_prices(MARKET, DAYS[0])
    home.fetch()
    assert (home.prices, server.requests) == (list_prices(MARKET, *DAYS[:2]), [STAMP] * 2)
    deliver(home.folder, undo=True)
    deliver(home.folder, undo=True)
    server.take_requests()
    home.fetch()
    assert server.requests == []


def test_a_damaged_cache_is_asked_for_again_and_a_damaged_list_is_named(server, home):
    server.build(MARKET, DAYS[0])
    home.fetch("pokemon")
    for file in (home.folder / "feeds").rglob("*.parquet"):
        file.write_bytes(b"")
    (home.folder / "feeds/tcgcsv/3/products/99.parquet").write_bytes(b"of no wanted group")
    server.build(MARKET, DAYS[1])
    home.fetch()
    assert home.prices == list_prices(MARKET, *DAYS[:2])
    (home.folder / "feeds/following.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"following\.json is damaged, or of a newer release"):
        home.fetch()


def test_an_address_that_is_none_is_refused_unquoted(server, home, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_TCGCSV_URL", "user:secret")
    with pytest.raises(InputError, match=r"^TCG_INDICES_TCGCSV_URL must be a web address[^@]*$"):
        home.fetch("pokemon")
