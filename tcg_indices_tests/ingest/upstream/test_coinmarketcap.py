import json
import logging
import threading
import traceback
from datetime import UTC, date, datetime, time, timedelta, timezone
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import coinmarketcap as sdk
import polars as pl
import pytest
from click.testing import CliRunner

from tcg_indices.cli.main import program
from tcg_indices.domain import calendar, schemas
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.settings import Settings, parse_settings
from tcg_indices.ingest.upstream.coinmarketcap import CoinMarketCap, PlanError
from tcg_indices.ingest.upstream.token_quotes import load_shipped_ids, request_quotes
from tcg_indices.markets.tokens.token_indices import get_token_indices
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import cli, deliver, table, write_source

KEY = "made-up-key-0123456789"
NOW = datetime(2025, 3, 10, 12, 0, 30, tzinfo=UTC)
HANG_UP = (0, None)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        key = self.headers["X-CMC_PRO_API_KEY"]
        self.server.requests.append({"path": url.path, "key": key, **dict(parse_qsl(url.query))})
        answers = self.server.answers
        status, body, *headers = answers.pop(0) if len(answers) > 1 else answers[0]
        if not status:
            self.wfile.write(body or b"")
            return
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status, f"Echo {key}")
        for name, value in [("Content-Length", len(content)), ("X-Echo", key), *headers]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Gives its `answers` in turn, the last one for ever, and echoes the key wherever it can."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.requests, server.waits = [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setitem(sdk.ENVIRONMENTS, "pro", f"{server.url}/default")
        monkeypatch.setenv("CMC_API_KEY", KEY)
        thread = threading.Thread(target=server.serve_forever, args=[0.005])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def client(server):
    return CoinMarketCap.from_environment(server.url, wait=server.waits.append)


def ok(data, code=0):
    return 200, {"data": data, "status": {"error_code": code, "error_message": None}}


def failure(http, code, message=f"Trouble with {KEY}."):
    return http, {"status": {"error_code": code, "error_message": message}}


def listing(cmc_id, symbol, rank, is_active=1):
    name = f"Coin {cmc_id}"
    return {"id": cmc_id, "symbol": symbol, "name": name, "rank": rank, "is_active": is_active}


def token(cmc_id, price=2.5, market_cap=1e9, at="2025-03-10T11:59:00.000Z"):
    dollars = {"price": price, "market_cap": market_cap, "volume_24h": 7, "last_updated": at}
    euros = {"symbol": "EUR", "price": 99}
    return {"id": cmc_id, "last_updated": at, "quote": [euros, {"symbol": "USD", **dollars}]}


def past(cmc_id, prices):
    quotes = [
        {"timestamp": f"{at}:00.000Z", "quote": {"USD": {"price": price, "market_cap": 5}}}
        for at, price in prices.items()
    ]
    return {"id": cmc_id, "quotes": quotes}


def test_the_base_url_is_the_argument_else_the_environment_else_the_default(server, monkeypatch):
    server.answers = [ok([])]
    CoinMarketCap.from_environment().resolve(["A"])
    monkeypatch.setenv("CMC_BASE_URL", f"{server.url}/environment")
    CoinMarketCap.from_environment().resolve(["A"])
    CoinMarketCap.from_environment(f"{server.url}/argument").resolve(["A"])
    assert [(request["path"], request["key"]) for request in server.requests] == [
        (f"/{prefix}/v1/cryptocurrency/map", KEY)
        for prefix in ("default", "environment", "argument")
    ]


@pytest.mark.parametrize("key", ["", "  ", "secret\nsecret", "secreté"])
def test_a_missing_or_impossible_key_is_refused_unquoted(server, monkeypatch, key):
    monkeypatch.setenv("CMC_API_KEY", key)
    with pytest.raises(UserError, match="CMC_API_KEY") as raised:
        CoinMarketCap.from_environment(server.url)
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("url", ["no-scheme", "http://", "http://127.0.0.1:port"])
def test_an_impossible_base_url_is_refused(server, url):
    with pytest.raises(UserError, match="CMC_BASE_URL"):
        CoinMarketCap.from_environment(url)


def test_a_symbol_resolves_to_its_best_ranked_active_token(server, client):
    dead, unranked = listing(1, "UNI", 3, is_active=0), listing(2, "UNI", None)
    others = [listing(3, "UNI", 900), listing(4, "UNI", 20), listing(5, "NEW", None)]
    server.answers = [ok([dead, unranked, *others, listing(6, "GONE", 1, is_active=0)])]
    tokens, notes = client.resolve(["uni", "NEW", "GONE"])
    assert tokens.schema == schemas.TOKENS
    assert tokens.rows() == [("NEW", "Coin 5", 5, None), ("UNI", "Coin 4", 4, None)]
    assert notes == [
        "NEW is Coin 5 on CoinMarketCap (id 5, unranked).",
        "UNI is Coin 4 on CoinMarketCap (id 4, rank 20), chosen over 2 more. "
        "Set its cmc_id to choose another.",
        "CoinMarketCap has no active token for GONE. Set cmc_id in the tokens table.",
    ]


def test_an_unknown_symbol_that_fails_its_batch_does_not_hide_the_others(server, client):
    full_page = [listing(n, f"T{n}", n) for n in range(1, 5001)]
    server.answers = [
        failure(400, 400, 'Invalid value for "symbol": "NOPE"'),
        ok(full_page),
        ok([listing(9000, "LATE", 9000)]),
    ]
    tokens, notes = client.resolve(["T7", "LATE", "NOPE"])
    assert tokens["cmc_id"].to_list() == [9000, 7]
    assert [request["start"] for request in server.requests[1:]] == ["1", "5001"]
    assert "NOPE" in notes[-1]


def test_asking_for_nothing_makes_no_call(server, client):
    assert client.resolve([])[0].schema == schemas.TOKENS
    assert client.fetch_latest({}, NOW)[0].schema == schemas.QUOTES
    assert client.fetch_history({}, date(2025, 3, 1), date(2025, 3, 2))[0].schema == schemas.QUOTES
    assert server.requests == []


def test_latest_asks_by_id_in_batches(server, client):
    server.answers = [ok([token(n) for n in range(a, b)]) for a, b in [(1, 251), (251, 281)]]
    quotes, notes = client.fetch_latest({f"T{n}": n for n in range(1, 281)}, NOW)
    assert [request["id"].count(",") + 1 for request in server.requests] == [250, 30]
    assert {request["path"] for request in server.requests} == {"/v3/cryptocurrency/quotes/latest"}
    assert (quotes.schema, quotes.height, notes) == (schemas.QUOTES, 280, [])
    assert quotes.row(0) == (NOW.date(), "T1", 2.5, 1e9, 7, None, datetime(2025, 3, 10, 11, 59))


def test_latest_reads_maps_as_well_as_lists(server, client):
    keyed = {"id": 1, "quote": {"USD": token(1)["quote"][1]}}
    server.answers = [ok({"1": keyed}, code="0")]
    assert client.fetch_latest({"A": 1}, NOW)[0]["price"].to_list() == [2.5]


@pytest.mark.parametrize(
    ("answer", "note"),
    [
        ([], "no price for B"),
        ([token(2, price=None)], "no price for B"),
        ([token(2, price=0)], "no price for B"),
        ([token(2, price=-1)], "no price for B"),
        ([token(2, price=float("nan"))], "no price for B"),
        ([{"id": 2, "quote": None}], "no price for B"),
        ([token(2, at="2025-03-10T09:00:00.000Z")], "stale quote for B"),
        ([token(2, at="2025-03-09T12:00:00.000Z")], "stale quote for B"),
        ([token(2, at="2025-03-11T12:00:00.000Z")], "stale quote for B"),
        ([token(2, at=None)], "stale quote for B"),
        ([{**token(2), "last_updated": "2024-01-01T00:00:00Z"}], "stale quote for B"),
    ],
)
def test_missing_data_gives_a_note_and_no_row(server, client, answer, note):
    server.answers = [ok([token(1), *answer])]
    quotes, notes = client.fetch_latest({"A": 1, "B": 2}, NOW)
    assert quotes["symbol"].to_list() == ["A"]
    assert [note in text for text in notes] == [True]


@pytest.mark.parametrize("market_cap", [0, None])
def test_a_missing_market_cap_keeps_the_price(server, client, market_cap):
    server.answers = [ok([token(1, market_cap=market_cap)])]
    quotes, notes = client.fetch_latest({"A": 1}, NOW)
    assert quotes.select("price", "market_cap").rows() == [(2.5, None)]
    assert notes == ["CoinMarketCap has a price but no market cap for A."]


def test_a_quote_is_dated_by_its_own_time_in_utc(server, client):
    server.answers = [ok([token(1, at="2025-03-11T00:01:00Z")])]
    evening_before = datetime(2025, 3, 10, 18, 59, tzinfo=timezone(timedelta(hours=-5)))
    assert client.fetch_latest({"A": 1}, evening_before)[0]["as_of_date"].item() == date(
        2025, 3, 11
    )


def test_history_keeps_each_days_quote_nearest_noon(server, client):
    first = {"2025-03-01T00:00": 1, "2025-03-01T12:04": 2, "2025-03-01T11:00": 3}
    second = {"2025-03-02T12:00": None, "2025-03-03T12:00": 4, "2025-03-10T12:00": 5}
    server.answers = [ok({"1": past(1, first | second), "2": past(2, {})})]
    quotes, notes = client.fetch_history({"A": 1, "B": 2}, date(2025, 3, 1), date(2025, 3, 3), NOW)
    assert quotes.schema == schemas.QUOTES
    assert quotes.select("as_of_date", "price").rows() == [
        (date(2025, 3, 1), 2),
        (date(2025, 3, 3), 4),
    ]
    assert notes == [
        "CoinMarketCap has no price for B from 2025-03-01 to 2025-03-03.",
        "CoinMarketCap has no price on some days for A (1 of 3 days).",
    ]
    asked = {"id": "1,2", "interval": "24h", "time_start": "2025-03-01T12:00:00Z", "count": "3"}
    assert asked.items() <= server.requests[0].items()


def test_long_history_is_asked_for_in_pieces_that_end_now(server, client):
    server.answers = [ok(past(1, {"2024-01-01T12:00": 1}))]
    ids = {f"T{n}": n for n in range(1, 31)}
    quotes, _ = client.fetch_history(ids, date(2024, 1, 1), date(2030, 1, 1), NOW)
    assert quotes.height == 1
    assert [(r["id"].count(",") + 1, r["time_start"], r["time_end"]) for r in server.requests] == [
        (25, "2024-01-01T12:00:00Z", "2024-12-31T23:59:00Z"),
        (5, "2024-01-01T12:00:00Z", "2024-12-31T23:59:00Z"),
        (25, "2025-01-01T12:00:00Z", "2025-03-10T12:00:30Z"),
        (5, "2025-01-01T12:00:00Z", "2025-03-10T12:00:30Z"),
    ]


@pytest.mark.parametrize(("first", "last", "way_out"), [(5, 4, "Swap"), (11, 12, "earlier days")])
def test_history_refuses_impossible_days(client, first, last, way_out):
    with pytest.raises(UserError, match=way_out):
        client.fetch_history({"A": 1}, date(2025, 3, first), date(2025, 3, last), NOW)


@pytest.mark.parametrize(
    "answer", [failure(403, 1006), failure(400, 400, "Your plan allows 12 months of history.")]
)
def test_history_beyond_the_plan_never_falls_back_on_todays_quote(server, client, answer):
    server.answers = [answer, ok([token(1)])]
    with pytest.raises(PlanError, match="from files"):
        client.fetch_history({"A": 1}, date(2020, 1, 1), date(2020, 1, 2))
    assert len(server.requests) == 1


@pytest.mark.parametrize("spelling", [int, str])
@pytest.mark.parametrize("on_http_200", [False, True])
@pytest.mark.parametrize(
    ("http", "code", "way_out"),
    [
        (401, 1001, "CMC_API_KEY"),
        (401, 1002, "CMC_API_KEY"),
        (402, 1003, "Activate"),
        (402, 1004, "Renew"),
        (403, 1005, "CMC_API_KEY"),
        (403, 1006, "upgrade"),
        (403, 1007, "support"),
        (429, 1009, "tomorrow"),
        (429, 1010, "next period"),
        (400, 400, "cmc_id"),
        (404, 404, "CMC_BASE_URL"),
    ],
)
def test_a_refusal_is_not_retried(server, client, http, code, way_out, on_http_200, spelling):
    server.answers = [failure(200 if on_http_200 else http, spelling(code))]
    with pytest.raises(UserError, match=f"error {code}.*{way_out}"):
        client.fetch_latest({"A": 1}, NOW)
    assert (len(server.requests), server.waits) == (1, [])


@pytest.mark.parametrize(
    ("answer", "waits"),
    [
        (failure(429, 1008), [60, 60]),
        (failure(200, "1008"), [60, 60]),
        (failure(429, "1011"), [60, 60]),
        ((*failure(429, 1008), ("Retry-After", "7")), [7, 7]),
        ((*failure(429, 1008), ("Retry-After", "86400")), [120, 120]),
        (failure(500, 500), [2, 4]),
        (failure(200, "500"), [2, 4]),
        ((502, b"<html>Bad gateway</html>"), [2, 4]),
        ((520, b""), [2, 4]),
        ((200, b'{"data": ['), [2, 4]),
        ((200, b"not gzip", ("Content-Encoding", "gzip")), [2, 4]),
        (HANG_UP, [2, 4]),
    ],
)
def test_a_passing_failure_is_retried(server, client, answer, waits):
    server.answers = [answer, answer, ok([token(1)])]
    assert client.fetch_latest({"A": 1}, NOW)[0].height == 1
    assert server.waits == waits


def test_retries_end(server, client):
    server.answers = [failure(500, 500)]
    with pytest.raises(UserError, match=r"failed 4 times.*Try again later"):
        client.fetch_latest({"A": 1}, NOW)
    assert (len(server.requests), server.waits) == (4, [2, 4, 8])


def test_a_redirect_does_not_carry_the_key_elsewhere(server, client):
    server.answers = [(302, b"", ("Location", f"{server.url}/elsewhere"))]
    with pytest.raises(UserError, match="error 302"):
        client.fetch_latest({"A": 1}, NOW)
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    "answer",
    [
        failure(401, 1001),
        failure(400, 400),
        failure(400, 400, "x" * 290 + KEY),
        failure(500, KEY),
        (503, KEY.encode()),
        (0, f"{KEY}\r\n\r\n".encode()),
    ],
)
def test_an_echoed_key_reaches_no_message_or_log(server, client, caplog, answer):
    server.answers = [answer]
    with caplog.at_level(logging.DEBUG), pytest.raises(UserError) as raised:
        client.resolve(["A"])
    shown = "".join(traceback.format_exception(raised.value)) + caplog.text + repr(vars(client))
    assert "[key]" in shown
    assert KEY[:8] not in shown


def test_an_echoed_key_is_not_stored_as_a_name(server, client):
    server.answers = [ok([{**listing(1, "A", 1), "name": KEY}])]
    tokens, notes = client.resolve(["A"])
    assert (tokens["name"].item(), KEY in notes[0]) == ("[key]", False)


@pytest.fixture
def in_the_environment(server, monkeypatch):
    """Points fetches at the server, and lets today's quotes count as a close at any hour."""
    monkeypatch.setenv("CMC_BASE_URL", server.url)
    monkeypatch.setattr(calendar, "now", lambda: datetime.combine(calendar.today(), time.max))


@pytest.mark.usefixtures("in_the_environment")
def test_fetch_resolves_once_publishes_and_keeps_the_key_out_of_the_home(server, tmp_path):
    symbols, now = dict(enumerate("ABCDE", 1)), datetime.now(UTC)
    (config := tmp_path / "settings.toml").write_text(
        f'benchmarks = []\n[[tokens]]\nslug = "x"\nmembers = {list(symbols.values())}'
    )
    home = tmp_path / "home"
    yesterday = now.date() - timedelta(days=1)
    server.answers = [
        ok([listing(n, symbol, n) for n, symbol in symbols.items()]),
        ok({str(n): past(n, {f"{yesterday}T12:00": 2.0}) for n in symbols}),
        ok([token(n, price=3.0, at=f"{now:%Y-%m-%dT%H:%M:%S}.000Z") for n in symbols]),
        failure(401, 1001),
    ]
    span = ["--from", yesterday, "--to", yesterday]
    said = cli("fetch", *span, "--config", config, "--home", home).stderr
    # In this process, whose clock says that noon has passed.
    latest = CliRunner().invoke(program, ["fetch", "--home", str(home)])
    assert latest.exit_code == 0, latest.output
    said += latest.output + cli("fetch", "--home", home, code=1).stderr
    assert table(home, "values").select("as_of_date", "value").rows() == [
        (yesterday, 1000),
        (now.date(), 1500),
    ]
    assert [request["path"].rpartition("/")[2] for request in server.requests] == [
        "map",
        "historical",
        "latest",
        "latest",
    ]
    stored = b"".join(file.read_bytes() for file in home.rglob("*") if file.is_file())
    assert KEY.encode() not in stored + said.encode()


class Fetcher:
    """A home with a token's stored quote, at a supply of 400 million, and an index of it."""

    def __init__(self, folder, symbol):
        self.folder, self.home = folder, folder / "home"
        self.settings = parse_settings(
            {
                "benchmarks": [],
                "tokens": [{"slug": "x", "members": [symbol], "min_constituents": 1}],
            }
        )
        stored = {"as_of_date": ["2025-03-01"], "symbol": symbol, "price": 2.5, "market_cap": 1e9}
        self.deliver(quotes=pl.DataFrame(stored))

    def deliver(self, replace=None, **tables):
        source = write_source(self.folder / "-".join(tables), **tables)
        deliver(self.home, source, settings=self.settings, replace=replace)

    def fetch(self):
        """The ids that the home then has."""
        rows = request_quotes(Inputs.of(Home.at(self.home)), self.settings)
        self.notes = " ".join(deliver(self.home, rows=rows).notes)
        return Inputs.of(Home.at(self.home)).tokens["cmc_id"].to_list()

    def count_quotes(self):
        return dict(Inputs.of(Home.at(self.home)).rows("quotes")["symbol"].value_counts().rows())


def fresh_token(cmc_id, symbol, name="Coin", **figures):
    at = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}.000Z"
    return token(cmc_id, at=at, **figures) | {"symbol": symbol, "name": name}


def test_ids_are_shipped_for_the_nemes_members():
    members = {s for index in get_token_indices(Settings()).values() for s in index.ever_listed}
    shipped = load_shipped_ids()
    assert {*members, "BTC", "ETH"} ^ set(shipped["symbol"]) == {"PHAR"}
    assert shipped["cmc_id"].is_unique().all()


@pytest.mark.usefixtures("in_the_environment")
def test_a_shipped_id_is_followed_to_its_new_symbol_with_one_note(server, tmp_path):
    home = Fetcher(tmp_path, "TON")
    server.answers = [ok([fresh_token(11419, "GRAM", "Gram", market_cap=1e7)])]
    assert home.fetch() == [11419]
    assert 'now lists TON (id 11419) as GRAM, "Gram"' in home.notes
    assert home.count_quotes() == {"TON": 2}
    assert (home.fetch(), home.notes) == ([11419], "")


@pytest.mark.usefixtures("in_the_environment")
def test_a_mistyped_id_is_left_out_and_stops_no_other_token(server, tmp_path):
    home = Fetcher(tmp_path, "XYZ")
    home.deliver(tokens=pl.DataFrame({"symbol": ["XYZ", "A", "B"], "cmc_id": [7, 1, 2]}))
    others = [fresh_token(1, "NEW"), fresh_token(2, "B", price=1e30)]
    server.answers = [ok([fresh_token(7, "ELSE", market_cap=1e7), *others])]
    home.fetch()
    assert "XYZ is left out" in home.notes
    assert home.count_quotes() == {"XYZ": 1, "A": 1}


@pytest.mark.usefixtures("in_the_environment")
def test_a_symbol_that_passed_to_another_token_is_never_spliced(server, tmp_path):
    home, found = Fetcher(tmp_path, "XYZ"), ok([listing(7, "XYZ", 1)])
    server.answers = [found, ok([fresh_token(7, "XYZ", market_cap=1e7)])]
    assert (home.fetch(), home.count_quotes()) == ([None], {"XYZ": 1})
    assert "XYZ is left out. CoinMarketCap has Coin 7 (id 7)" in home.notes
    server.answers = [found, ok([fresh_token(7, "XYZ", price=5.0, market_cap=2.2e9)])]
    assert home.fetch() == [7]
    other = pl.DataFrame({"symbol": ["XYZ"], "cmc_id": 8})
    with pytest.raises(UserError, match="XYZ has the id 8, and its stored quotes are those of 7"):
        home.deliver(tokens=other)
    home.deliver(replace=True, tokens=other)
    server.answers = [ok([fresh_token(8, "XYZ")])]
    assert home.fetch() == [8]


@pytest.mark.usefixtures("in_the_environment")
def test_the_cost_of_history_and_the_free_plans_limit_are_said_before_any_is_asked_for(
    server, tmp_path
):
    server.answers, said = [ok([])], []

    def say(text):
        said.append((text, [request["path"].rpartition("/")[2] for request in server.requests]))

    request_quotes(
        Inputs.of(Home.at(tmp_path)), Settings(), (date(2024, 1, 1), date(2024, 1, 10)), say
    )
    ((text, asked),) = said
    assert "10 days of 111 tokens: about 12 credits. The free plan has one year" in text
    assert asked == ["map"]
