import html
import re
import sqlite3
import subprocess
import sys
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.web import rendering
from tcg_indices_tests.homes import table, update, write_source
from tcg_indices_tests.web.reading import text

INDEX = "/indices/ember-psa-9"


def listed(answer):
    return list(dict.fromkeys(re.findall(r'<t[dh][^>]*><a href="/indices/([^"/]+)"', answer.text)))


def names(answer):
    return [html.unescape(name) for name in re.findall(r'class="name">(.*?)<', answer.text)]


def test_the_overview_is_a_grid_and_a_tree(client, published):
    answer = client.get("/")
    grades = ["composite", "psa-10", "psa-9", "psa-8"]
    assert listed(answer) == [*(f"ember-{grade}" for grade in grades), "wide", "a-part", "btc"]
    assert re.search(r'depth-1"><a href="/indices/a-part"', answer.text)
    before, now = table(published, "values", "ember-psa-9")["value"][-2:]
    assert f"PSA 9 {now:.2f} {now / before - 1:+.2%}" in text(answer)
    assert "PSA 8 Not begun" in text(answer)


def test_a_sparkline_lifts_its_pen_over_a_pause(client):
    lines = re.findall(r'<path d="(.*?)"', client.get("/?q=ember+composite").text)
    assert [re.findall(r"M(\d+)", line) for line in lines] == [["0", "65"]]


@pytest.mark.parametrize(
    ("words", "found"),
    [
        ("EMBER psa 10", ["ember-psa-10"]),
        ("embr composit", ["ember-composite"]),
        ("émber psa 0", []),
        ("part", ["a-part"]),
        (".*", []),
    ],
)
def test_search(client, words, found):
    assert listed(client.get("/", params={"q": words})) == found


def test_thousands_of_indices_come_a_page_at_a_time(client_of, copy):
    columns = "slug, name, scope_type, set_id, family, run_name, grade_name, retired"
    rows = [
        (f"s{n}-r{run}-{grade}", f"Set {n} {run} {grade}", "print_run", n, "", run, f"PSA {grade}")
        for n in range(100, 300)
        for run in "abcde"
        for grade in range(5, 10)
    ]
    rows += [(f"t{n}", f"Tokens {n}", "tokens", None, f"t{n}", None, None) for n in range(70)]
    with sqlite3.connect(copy / "indices.db") as connection:
        named = [(n, f"Set {n}", f"s{n}") for n in range(100, 300)]
        connection.executemany("INSERT INTO sets VALUES (?, ?, ?)", named)
        connection.executemany(f"INSERT INTO indices ({columns}) VALUES (?,?,?,?,?,?,?,0)", rows)
    client = client_of(copy)

    def sets(url):
        return re.findall(r'"/sets/(.*?)"', client.get(url).text.partition('id="sets"')[2])

    assert (len(sets("/")), sets("/")[0]) == (25, "ember")
    assert sets("/?page=9&sort=name&order=asc") == ["s299"]
    assert listed(client.get("/?token_page=3"))[-1] == "btc"
    assert len(listed(client.get("/?set=250"))) == len(listed(client.get("/?q=s250"))) == 25
    assert client.get("/?page=10").status_code == 404


def test_parents_in_a_ring_are_all_listed(client_of, copy):
    with sqlite3.connect(copy / "indices.db") as connection:
        connection.execute("UPDATE indices SET parent = 'a-part' WHERE slug = 'wide'")
    assert {"wide", "a-part"} <= set(listed(client_of(copy).get("/")))


def test_an_index_page_gives_its_figures(client, published):
    values = table(published, "values", "ember-psa-9")["value"]
    page = text(client.get(INDEX))
    assert f"1 week {values[-1] / values[-8] - 1:+.2%}" in page
    assert f"Since inception {values[-1] / 100 - 1:+.2%}" in page and "1 year" not in page
    assert f"Record high {values[-1]:.2f} 9 Apr 2024 Record low 100.00 1 Jan 2024" in page
    assert "29 Feb 2024 1 Latecomer PSA 9 1 Leaver PSA 9" in page


def test_a_paused_index_says_so_and_why_and_shows_no_change(client_of, copy, tmp_path):
    later = [date(2024, 4, 10) + timedelta(n) for n in range(49)]
    rows = [
        {"as_of_date": day, "printing_id": card, "grader": "PSA", "grade": grade, "fair_value": 50}
        for day in later
        for card in range(1, 7)
        for grade in (9, 10)
        if grade == 10 or card <= 3
    ]
    update(copy, write_source(tmp_path / "later", fair_value=pl.DataFrame(rows)))
    client = client_of(copy)
    page = text(client.get(INDEX))
    assert "This index is paused. Its last level is of 9 Apr 2024. It needs 5 members" in page
    assert "and has 3." in page
    assert not re.search("%.*Level at the close|1 day|1 week", page)
    assert re.search(r"PSA 9 [\d.]+ Paused", text(client.get("/")))
    assert "paused" not in text(client.get("/indices/ember-psa-10"))
    assert "No newer prices have reached it" in text(client.get("/indices/wide"))


def test_members_of_a_past_day(client):
    answer = client.get(f"{INDEX}/members?on=2024-01-01")
    assert names(answer) == ["Leaver", "Fern", "Eddy", "Dune", "Cinder", "Flabébé", "<b>x</b>"]
    # Weights are 7/28, 6/28 and so on, and 28² / 140 is 5.6.
    assert "Largest weight 25.0% Top 5 89.3% Top 10 100.0% Effective number 5.6" in text(answer)
    assert "Leaver PSA 9 #7 PSA 9 $70.00 25.00% 100 100 $7,000" in text(answer)
    assert names(client.get(f"{INDEX}/members?q=flabebe")) == ["Flabébé"]
    assert "Active on 9 Mar 2024" in text(client.get(f"{INDEX}/members?on=2024-03-12"))
    assert "had not begun" in text(client.get(f"{INDEX}/members?on=2023-03-12"))


def test_pruned_days_are_rebuilt_or_explained(client, client_of, source, tmp_path):
    settings = tmp_path / "settings.toml"
    settings.write_text("contribution_days = 5\n" + (source / "settings.toml").read_text())
    update(home := tmp_path / "home", source, config=settings)
    pruned, url = client_of(home), f"{INDEX}/members?on=2024-01-10"
    assert pruned.get(url).text == client.get(url).text
    with sqlite3.connect(home / "indices.db") as connection:
        connection.execute("UPDATE indices SET retired = 1")
    assert "cannot be rebuilt" in text(pruned.get(url))
    assert pruned.get(f"/api{INDEX}/contributions?format=csv").status_code == 409


def test_a_rebalance_names_its_members(client, published):
    event = table(published, "rebalances", "wide").row(0, named=True)
    page = text(client.get("/indices/wide/rebalances/2024-02-10"))
    assert "1 added GG 1 removed AA" in page
    assert (
        f"before {event['divisor_before']:,.4f} Divisor after {event['divisor_after']:,.4f}" in page
    )
    assert client.get("/indices/wide/rebalances/2024-02-11").status_code == 404


def test_movers_and_the_rest_add_up(client):
    page = text(client.get("/indices/ember-composite/explain?from=2024-01-02"))
    total, *parts = map(float, re.findall(r"\+(\d+\.\d{4})", page.partition("why the divisor")[0]))
    assert len(parts) == 7
    assert sum(parts) == pytest.approx(total, abs=1e-9)


def test_a_correction_is_in_the_restatement_log(client_of, copy, correct):
    assert "No level has been restated" in text(client_of(copy).get(INDEX))
    correct(copy)
    # 282.8 / 280, and then with 10.4 more.
    assert "5 Jan 2024 101.0000 104.7143 +3.68%" in text(client_of(copy).get(INDEX))


def test_only_an_indicative_level_after_the_close_shows(client_of, copy):
    def shown_after(time):
        with sqlite3.connect(copy / "indices.db") as connection:
            row = "SELECT id, ?, 1234.5, 0.9, ? FROM indices WHERE slug = 'wide'"
            times = [f"{time}:00.000000", f"{time[:11]}07:15:00.000000"]
            connection.execute(f"INSERT INTO indicative_values {row}", times)
        client = client_of(copy)
        return text(client.get("/indices/wide")), client.get("/api/indices/wide").json()

    page, index = shown_after("2024-04-09 08:00")
    assert "Indicative" not in page
    assert index["indicative"] is None
    page, index = shown_after("2024-04-10 08:00")
    assert "Indicative 1,234.50 at 10 Apr 2024 08:00 UTC, with 90%" in page
    assert "The oldest quote was then 45 min old" in page
    assert index["indicative"]["as_of"] == "2024-04-10T08:00:00Z"


def test_indices_without_members(client, client_of, copy, tmp_path):
    assert "at least 5 eligible members" in text(client.get("/indices/ember-psa-8"))
    assert "Divisor" not in text(client.get("/indices/btc"))
    (tmp_path / "fewer.toml").write_text("[[cards]]\ngrades = [8, 10]\n")
    update(copy, config=tmp_path / "fewer.toml")
    later = client_of(copy)
    assert "Retired" in text(later.get(INDEX))
    assert INDEX in later.get("/").text.partition("Retired indices")[2]


def test_a_set_with_no_prices_has_a_page(client_of, source, tmp_path):
    printings = pl.read_csv(source / "printings.csv")
    update(tmp_path / "home", write_source(tmp_path / "source", printings=printings))
    assert text(client_of(tmp_path / "home").get("/")).count("Not begun") == 5


def test_an_empty_home_says_what_to_do_until_a_run(client_of, source, tmp_path):
    client = client_of(tmp_path / "home")
    assert "tcg-indices run SOURCE" in text(client.get("/"))
    assert client.get("/api/indices").json() == []
    missing = client.get(f"/api{INDEX}")
    assert missing.status_code == 404
    assert str(tmp_path) not in missing.text
    assert not (tmp_path / "home").exists()
    update(tmp_path / "home", source, config=source / "settings.toml")
    assert "ember-psa-9" in listed(client.get("/"))


def test_every_link_works_and_users_text_stays_text(client):
    seen, waiting = set(), ["/", '/?q="><b>x</b>']
    while waiting:
        answer = client.get(url := waiting.pop())
        assert answer.status_code == 200, url
        assert "default-src 'none'" in answer.headers["content-security-policy"]
        if answer.headers["content-type"].startswith("text/html"):
            assert not re.search("<b>x|<i>y|<u>s", answer.text), url
            for link in re.findall(r'(?:href|src)="([^"#]+)', answer.text):
                assert re.match("/(?!/)", link), link
                # One index of each kind, and one link of each kind.
                kind = re.sub(r"=[^&]*|[\d-]{10}", "", link)
                if kind not in seen and not re.search("composite|psa-10|a-part|/cards/[2-9]", link):
                    seen.add(kind)
                    waiting.append(html.unescape(link))
    assert {
        "/docs",
        "/cards/1",
        "/collection",
        f"{INDEX}/factsheet",
        f"{INDEX}/rebalances/",
        "/static/uplot/uPlot.iife.js",
    } <= seen


ODD = ["0001-01-01", "9999-12-31", "-1", "9" * 30, "%00", "%ff%cc%81", "%0d%0a(["]
ASKED = {
    "/": "q set page token_page retired_page filter period sort",
    "/cards/3": "grader grade page asking",
    "/sets/ember": "q sort",
    "/api/cards": "q",
    "/api/cards/3/values": "grader grade from to",
    "/api/basket": "cards years printings top start",
    "/indices/wide": "range scale compare",
    "/indices/wide/members": "on q sort order page",
    "/indices/wide/explain": "from to",
    "/indices/wide/rebalances": "page",
    "/api/indices": "q format limit offset",
    "/api/indices/wide/explain": "from to",
    "/api/indices/wide/values": "as_published_at offset",
    "/api/indices/wide/contributions": "from to",
}


def test_no_odd_value_is_a_server_error(client):
    urls = [f"{path}?{name}=" for path, asked in ASKED.items() for name in asked.split()]
    for url in [
        *urls,
        "/indices/",
        "/api/indices/",
        "/static/",
        "/indices/wide/rebalances/",
        "/cards/",
        "/sets/",
    ]:
        for value in ODD:
            assert client.get(url + value).status_code < 500, url + value


@pytest.mark.parametrize("slug", ["btc", "ember-psa-8"])
def test_every_route_copes_with_no_members(client, slug):
    urls = [f"/indices/{slug}/{part}" for part in ("members", "explain", "rebalances", "factsheet")]
    urls += [f"/api/indices/{slug}{part}" for part in ("", "/series", "/contributions")]
    assert [client.get(url).status_code for url in urls] == [200] * 7


def test_figures_as_written():
    assert rendering.format_price(0.00001234) == "0.00001234"
    assert rendering.format_price(0) == "0.00"
    assert [rendering.format_signed(v) for v in (1234.5, -0.001, -2)] == [
        "+1,234.50",
        "0.00",
        "−2.00",
    ]


def test_serving_needs_no_dagster():
    check = "import sys, tcg_indices.cli.commands.serve; sys.exit('dagster' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
