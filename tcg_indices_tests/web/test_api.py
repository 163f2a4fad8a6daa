import html
import io
import re
import sqlite3
from codecs import BOM_UTF8
from datetime import UTC, datetime

import anyio
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices.queries.formats import encode_csv
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices.web import downloads
from tcg_indices.web.api import index_routes as api
from tcg_indices.web.api import models
from tcg_indices.web.app import LONG_DOWNLOADS
from tcg_indices_tests.homes import table, update
from tcg_indices_tests.marks import again

INDEX = "/api/indices/ember-composite"
CSV_LINK = r'href="([^"]*(?:format=|\.)csv[^"]*)"'
TABLES = ["values", "constituents", "contributions", "rebalances", "restatements", "returns"]


def every_page(client, url):
    pages = []
    while url:
        answer = client.get(url)
        pages.append(answer.json())
        url = answer.links.get("next", {}).get("url")
    return pages


@pytest.mark.parametrize("name", TABLES)
def test_csv_is_the_export(client, published, name):
    answer = client.get(f"{INDEX}/{name}?from=&to=&format=csv")
    assert answer.content == b"".join(encode_csv([table(published, name, "ember-composite")]))
    assert answer.headers["content-disposition"].endswith(f'"ember-composite-{name}.csv"')


@pytest.mark.parametrize(("form", "read"), [("parquet", pl.read_parquet), ("xlsx", pl.read_excel)])
def test_other_formats_hold_the_days_asked_for(client, published, form, read):
    answer = client.get(f"{INDEX}/values?from=2024-01-02&to=2024-01-04&format={form}")
    expected = table(published, "values", "ember-composite")[1:4]
    assert_frame_equal(read(io.BytesIO(answer.content)), expected, check_dtypes=False)


def test_only_a_csv_that_a_page_links_to_has_the_mark_that_excel_needs(client):
    pages = ["/indices/ember-psa-9", "/cards/2", "/baskets/new?sets=ember", "/collection"]
    links = [link for page in pages for link in re.findall(CSV_LINK, client.get(page).text)]
    assert len(links) == 10
    for link in map(html.unescape, links):
        content = client.get(link).content
        assert content.startswith(BOM_UTF8), link
        if link.startswith("/api/"):
            assert client.get(link.replace("&bom=true", "")).content == content[3:], link
    members = client.get("/api/basket/members?sets=ember&format=csv&bom=true").content
    assert "Flabébé" in members.decode("utf-8-sig")
    assert client.get(f"{INDEX}/values?bom=true").content.startswith(b"[")


def test_answers_have_the_described_shape(client_of, copy, correct):
    correct(copy)
    client = client_of(copy)
    shapes = {
        "/api/indices": models.Index,
        "/healthz": models.Health,
        INDEX: models.IndexDetail,
        "/api/search?q=cinder": models.Suggestion,
        "/api/cards?q=cinder": models.Printing,
        "/api/cards/3": models.Card,
        "/api/cards/3/values": models.FairValue,
        "/api/basket?sets=ember": models.Value,
        "/api/basket/members?sets=ember": models.BasketMember,
        f"{INDEX}/restatements": models.Restatement,
    }
    for index in (INDEX, "/api/indices/wide"):
        shapes |= {
            f"{index}/series": models.Series,
            f"{index}/explain": models.Explanation,
            f"{index}/values": models.Value,
            f"{index}/returns": models.Return,
            f"{index}/constituents": models.Constituent,
            f"{index}/contributions": models.Contribution,
            f"{index}/rebalances": models.Rebalance,
        }
    for url, model in shapes.items():
        found = client.get(url).json()
        row = found[0] if isinstance(found, list) else found
        model.model_validate(row, extra="forbid")
    described = client.get("/openapi.json").json()["components"]["schemas"]
    assert {model.__name__ for model in shapes.values()} <= set(described)


@pytest.mark.parametrize(
    ("url", "limit"),
    [
        (f"{INDEX}/contributions?to=2024-01-04", 5),
        (f"{INDEX}/contributions?from=2024-03-08&to=2024-03-20", 14),
        (f"{INDEX}/values?", 19),
        (f"{INDEX}/constituents?", 4),
        ("/api/indices?", 4),
    ],
)
def test_pages_give_each_row_once(client, monkeypatch, url, limit):
    whole = client.get(url).json()
    monkeypatch.setattr(api, "PIECE_ROWS", 200)
    pages = every_page(client, f"{url}&limit={limit}")
    assert [row for page in pages for row in page] == whole
    assert [len(page) for page in pages[:-1]] == [limit] * ((len(whole) - 1) // limit)
    assert len(pages) > 1


def test_json_is_paged_past_ten_thousand_rows(client_of, copy):
    with sqlite3.connect(copy / "indices.db") as connection:
        connection.executemany(
            "INSERT INTO index_restatements SELECT id, '2024-01-02', ?, 1, 2, 'a test' "
            "FROM indices WHERE slug = 'ember-composite'",
            [[f"2024-05-01 00:00:00.{n:06}"] for n in range(10_001)],
        )
    client = client_of(copy)
    assert [len(page) for page in every_page(client, f"{INDEX}/restatements")] == [10_000, 1]
    assert client.get(f"{INDEX}/restatements?format=csv").text.count("\n") == 10_002


@pytest.mark.parametrize(
    "url", [f"{INDEX}/values", f"{INDEX}/values?format=csv", "/indices/ember-composite"]
)
def test_an_etag_holds_until_a_correction(client_of, copy, correct, url):
    client = client_of(copy)
    known = {"If-None-Match": f'"other", {client.get(url).headers["etag"]}'}
    unchanged = client.get(url, headers=known)
    assert (unchanged.status_code, unchanged.content) == (304, b"")
    correct(copy)
    assert client.get(url, headers=known).status_code == 200


def test_values_as_they_were_published(client_of, copy, correct):
    client = client_of(copy)
    before, then = client.get(f"{INDEX}/values").json(), datetime.now(UTC).isoformat()
    correct(copy)
    assert client.get(f"{INDEX}/values").json() != before
    assert client.get(f"{INDEX}/values", params={"as_published_at": then}).json() == before


def test_a_large_download_is_streamed(client, monkeypatch):
    url = f"{INDEX}/contributions?format=csv"
    whole = client.get(url)
    monkeypatch.setattr(downloads, "WHOLE_BYTES", 1000)
    monkeypatch.setattr(api, "PIECE_ROWS", 1000)
    streamed = client.get(url, headers={"Accept-Encoding": "identity"})
    assert "content-length" not in streamed.headers
    assert streamed.content == whole.content
    assert client.head(url).headers["content-type"].startswith("text/csv")


def test_a_long_workbook_is_refused_with_a_way_out(client, monkeypatch):
    monkeypatch.setattr(api, "SHEET_ROWS", 100)
    refused = client.get(f"{INDEX}/contributions?format=xlsx")
    assert refused.status_code == 400
    assert "format=csv" in refused.json()["detail"]
    assert client.get(f"{INDEX}/contributions?format=xlsx&to=2024-01-03").status_code == 200


def test_explained_points_sum_to_the_change(client):
    levels = {row["as_of_date"]: row["value"] for row in client.get(f"{INDEX}/values").json()}
    move = client.get(f"{INDEX}/explain?from=2024-02-01&to=2024-03-20").json()
    change = levels["2024-03-20"] - levels["2024-01-31"]
    assert sum(member["points"] for member in move["members"]) == pytest.approx(change, abs=1e-9)
    assert move["change"] == pytest.approx(change)


@pytest.mark.parametrize(
    ("url", "status", "words"),
    [
        ("/api/indices/ember-composit", 404, "Did you mean ember-composite?"),
        ("/api/indices/nothing/values?format=csv", 404, "no index 'nothing'"),
        (f"{INDEX}/prices", 404, "'contributions'"),
        (f"{INDEX}/values?from=5", 400, "`from`: '5' is not a date such as"),
        (f"{INDEX}/values?from=2024-02-02&to=2024-02-01", 400, "is after"),
        (f"{INDEX}/values?format=pdf", 400, "'csv'"),
        (f"{INDEX}/values?limit=10001", 400, "10000"),
        (f"{INDEX}/rebalances?as_published_at=2024-01-01", 400, "only to `values`"),
        (f"{INDEX}/explain?to=2024-03-12", 400, "2024-03-09"),
        ("/api/cards/99", 404, "no card '99'"),
        ("/api/cards/3/values?grade=mint", 400, "not a grade"),
        ("/api/other", 404, "/docs"),
    ],
)
def test_a_bad_request_is_told_why(client, url, status, words):
    answer = client.get(url)
    assert answer.status_code == status
    assert words in answer.json()["detail"]


def test_nothing_can_be_written(client):
    assert {client.request(verb, INDEX).status_code for verb in ("POST", "PUT", "DELETE")} == {405}


def test_health(client, client_of, tmp_path):
    assert client.get("/healthz").json() == {
        "status": "ok",
        "database": True,
        "latest_published_day": "2024-04-09",
    }
    other = client_of(tmp_path)
    assert other.get("/healthz").json()["status"] == "empty"
    (tmp_path / "indices.db").write_text("This is no database. " * 50)
    broken = other.get("/healthz")
    assert (broken.status_code, broken.json()["database"]) == (503, False)
    assert other.get("/").status_code == other.get(INDEX).status_code == 503


def test_a_newer_schema_is_not_the_readers_fault(client_of, copy):
    with sqlite3.connect(copy / "indices.db") as connection:
        connection.execute(f"UPDATE {database.VERSION_TABLE} SET version_num = '9999'")
    answer = client_of(copy).get(INDEX)
    assert answer.status_code == 503
    assert "newer" in answer.json()["detail"]


def test_simulated_data_says_so_everywhere(client, client_of, source, tmp_path):
    Home(tmp_path, simulated=True).create()
    update(tmp_path, source, config=source / "settings.toml")
    simulated = client_of(tmp_path)
    urls = ["/", "/methodology", "/indices/wide", "/indices/wide/members", "/api/indices", INDEX]
    for url in [*urls, "/healthz", f"{INDEX}/series", f"{INDEX}/values?format=csv"]:
        assert "simulated" in simulated.get(url).text, url
        assert "simulated" not in client.get(url).text, url
    assert simulated.get(f"{INDEX}/explain").json()["simulated"] is True
    download = simulated.get(f"{INDEX}/values?format=parquet")
    assert 'filename="simulated-' in download.headers["content-disposition"]


@pytest.mark.parametrize("on_postgres", [False, again(True)])
def test_readers_see_no_half_written_run(
    client, client_of, source, tmp_path, request, monkeypatch, on_postgres
):
    urls = ["/", "/indices/ember-composite", "/indices/wide/rebalances/2024-02-10", "/indices/btc"]
    urls += ["/cards/3", "/sets/ember", "/?q=cinder", "/baskets/new?sets=ember"]
    urls += ["/indices/ember-psa-9/explain?from=2024-02-01", f"{INDEX}/rebalances?format=csv"]
    expected = [client.get(url).text for url in urls]
    if on_postgres:
        monkeypatch.setenv("TCG_INDICES_DATABASE_URL", request.getfixturevalue("postgres_url"))
    update(tmp_path, source, config=source / "settings.toml")
    with database.writing(Home.at(tmp_path)) as connection:
        connection.exec_driver_sql("UPDATE index_values SET value = 1")
        connection.exec_driver_sql("DELETE FROM tcg_atom_days")
        reader = client_of(tmp_path)
        assert [reader.get(url).text for url in urls] == expected


def test_a_stalled_reader_gives_back_its_snapshot_and_its_turn(client, monkeypatch):
    def endless():
        try:
            while True:
                yield b"x" * downloads.WHOLE_BYTES
        finally:
            closed.append(True)

    async def never(*_):
        await anyio.sleep_forever()

    monkeypatch.setattr(downloads, "STALL_SECONDS", 0)
    closed, turns = [], client.app.state.long_downloads
    download = downloads.Download(endless(), "endless", "csv", long=True)
    client.portal.call(download, {"type": "http", "app": client.app}, never, never)
    assert (closed, turns.value) == ([True], LONG_DOWNLOADS)
