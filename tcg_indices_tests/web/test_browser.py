"""`tcg-indices serve` in a process of its own, read by a real browser."""

import json
import re
import shutil
import ssl
import subprocess
import threading
from codecs import BOM_UTF8
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import polars as pl
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect, sync_playwright

import tcg_indices
from tcg_indices.domain.money import format_money
from tcg_indices.storage.home import Home
from tcg_indices.web.app import create_app
from tcg_indices_tests.homes import PROGRAM, cli, table, update, write_source
from tcg_indices_tests.marks import again
from tcg_indices_tests.servers import free_port, installed

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]
FLAGS += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
CLIPBOARD = ["clipboard-read", "clipboard-write"]
#: Only a sale's dot is orange.
ORANGE_PIXELS = """() => {
    const canvas = document.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 == 0 && red > data[at + 2] + 80).length;
}"""
#: Each figure that lies outside the screen or is clipped by a box around it.
CUT_OFF = """() => {
    const [cut, texts] = [[], document.createTreeWalker(document.querySelector("main"), 4)];
    for (let text; (text = texts.nextNode()); ) {
        const holder = text.parentElement;
        if (!/\\d/.test(text.data) || holder.closest(".unseen, .changes, select")) continue;
        const range = document.createRange();
        range.selectNode(text);
        const { left, right, width } = range.getBoundingClientRect();
        const boxes = ["td, th, dd, a:has(strong), main", ".scroll, .panel, main"];
        const edges = boxes.map((box) => holder.closest(box).getBoundingClientRect().right);
        if (width && (left < 0 || right > Math.min(...edges) + 1)) cut.push(text.data.trim());
    }
    return cut;
}"""
expect.set_options(timeout=30_000)


@contextmanager
def served(home):
    port = free_port()
    command = [*PROGRAM, "serve", "--home", home, "--port", str(port)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert f"http://127.0.0.1:{port}" in server.stderr.readline()
            assert "Single sales are shown to this machine" in server.stderr.readline()
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()
        assert server.stderr.read() == ""


@pytest.fixture(scope="module")
def address(published):
    with served(published) as address:
        yield address


@pytest.fixture(scope="module")
def demo_address(demo_home):
    with served(demo_home) as address:
        yield address


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@contextmanager
def opened(browser, address, *other_addresses, **options):
    """Fails the test on a console error, or a request to another host."""
    with browser.new_context(
        base_url=address, timezone_id="America/Los_Angeles", **options
    ) as context:
        page, faults = context.new_page(), []
        allowed = (address, f"blob:{address}", *other_addresses)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda asked: asked.url.startswith(allowed) or faults.append(asked.url))
        yield page
        assert faults == []


@pytest.fixture
def page(browser, address):
    with opened(browser, address) as page:
        yield page


@pytest.mark.parametrize("width", [1280, again(375)])
def test_a_collector_finds_a_card_and_tries_a_basket(browser, demo_address, demo_home, width):
    def fits(*parts):
        """The page does not scroll sideways, and these are seen without scrolling down."""
        assert page.evaluate("document.documentElement.scrollWidth") == width
        for part in parts:
            expect(page.locator(part)).to_be_in_viewport(ratio=0.5)

    home = tcg_indices.open_home(demo_home)
    screen = {"viewport": {"width": width, "height": 740}, "permissions": CLIPBOARD}
    with opened(browser, demo_address, **screen) as page:
        page.goto("/")
        fits("#level", "#plot canvas")
        page.get_by_role("combobox").fill("emberwild pyrovain unlimited psa 9")
        expect(page.get_by_role("option").first).to_contain_text("Unlimited")
        expect(page.locator("#suggestions")).to_contain_text("“pyrovane” in place of “pyrovain”")
        if width > 400:
            page.keyboard.press("ArrowDown")
            page.keyboard.press("Enter")
        else:
            page.get_by_role("option").first.click()

        nine = home.card(3).filter(grade=9)["fair_value"].item()
        expect(page.locator("#value")).to_have_text(format_money(nine, "USD"))
        expect(page.locator("#legend")).to_contain_text(re.compile("Fair value.*Range.*Sale"))
        fits("#value", "#plot canvas")
        assert page.evaluate(ORANGE_PIXELS) > 20
        expect(page.locator("#changes")).to_contain_text(re.compile(r"1 week.*%.*sale"))
        page.locator("#other-grades").get_by_role("button", name="PSA 10").click()
        ten = home.card(3).filter(grade=10)["fair_value"].item()
        expect(page.locator("#legend li").last).to_have_text(f"PSA 10{format_money(ten, 'USD')}")
        page.get_by_label("Asking price").fill(str(nine))
        page.keyboard.press("Enter")
        expect(page.locator("#asking")).to_contain_text("About 50% of sales would be below")
        page.reload()
        expect(page.locator("#legend li").last).to_contain_text("PSA 10")
        page.locator("#grades").get_by_role("link", name="Confidence").click()
        expect(page.locator("#tip")).to_contain_text("How well a fair value is known")

        page.locator("#holders").get_by_role("link", name="Emberwild Origins · PSA 9").click()
        expect(page.locator("#about")).to_contain_text("cards of Emberwild Origins, in PSA 9")
        fits("#level", "#plot canvas")
        expect(page.locator("#audit").get_by_text("Divisor", exact=True)).to_be_hidden()
        price = page.locator("#members td strong").first.bounding_box()
        assert price["x"] + price["width"] < width

        page.get_by_role("navigation", name="Site").get_by_text("Baskets").click()
        page.get_by_label("Card names").fill("Pyrovane")
        page.get_by_role("button", name="Show the chart").click()
        stored = home.table("values", "every-pyrovane")["value"][-1]
        expect(page.locator("#legend li")).to_contain_text([f"{stored:.2f}", "Market"])
        assert page.url.endswith("/baskets/new?cards=Pyrovane")
        fits("#level", "#plot canvas")
        page.get_by_role("button", name="Copy the settings").click()
        assert 'cards = ["Pyrovane"]' in page.evaluate("navigator.clipboard.readText()")


def upload(page, rows, button):
    file = {"name": "mine.csv", "mimeType": "text/csv", "buffer": rows.encode()}
    page.get_by_label("Your file").set_input_files(file)
    page.get_by_role("button", name=button).click()


@pytest.mark.parametrize("width", [375, again(1280)])
def test_a_collection_is_built_and_stays(browser, demo_address, demo_home, tmp_path, width):
    def totals(amount):
        expect(page.locator("#total")).to_have_text(format_money(amount, "USD"))

    home = tcg_indices.open_home(demo_home)
    nine = home.card(3).filter(grade=9)["fair_value"].item()
    with opened(browser, demo_address, viewport={"width": width, "height": 740}) as page:
        page.goto("/collection")
        page.locator("#search input").fill("emberwild pyrovane unlimited psa 9")
        page.locator("#suggestions a").first.click()
        page.get_by_label("Copies").fill("2")
        page.get_by_label("Cost of one").fill("500")
        page.get_by_label("Acquired on").fill("2025-06-01")
        page.get_by_role("button", name="Add this PSA 9").click()
        expect(page.locator("#own")).to_contain_text("You have 2 in this grade.")
        page.get_by_role("link", name="See your collection").click()
        totals(2 * nine)
        expect(page.locator("#same-money")).to_contain_text("Your cards cost $1,000")

        rows = "set_name,card_number,card_name,grader,grade\n"
        rows += "Frostspire,77,Glacielle,PSA,9\nNowhere,1,Évoli,PSA,9\n"
        upload(page, rows, "Add to my collection")
        expect(page.locator("#unvalued li")).to_have_count(2)
        assert page.evaluate(CUT_OFF) == []
        suggestion = page.get_by_role("button", name="Accept Glacielle").first
        suggested = int(json.loads(suggestion.get_attribute("data-card"))["printing_id"])
        suggestion.click()
        worth = 2 * nine + home.card(suggested).filter(grade=9)["fair_value"].item()
        totals(worth)
        page.get_by_role("button", name="Edit Évoli").click()
        page.get_by_label("Your own value").fill("40")
        page.get_by_role("button", name="Save").click()
        totals(worth + 40)

        page.reload()
        totals(worth + 40)
        expect(page.locator("#rests-on")).to_contain_text(re.compile(r"\$40.00.*your own values"))
        expect(page.locator("#legend li")).to_contain_text(["Your collection", "Market"])
        page.locator("#chart").get_by_role("button", name="Value").click()
        expect(page.locator("#legend strong")).to_have_text(format_money(worth, "USD"))
        assert page.evaluate(CUT_OFF) == []

        with page.expect_download() as download:
            page.get_by_role("button", name="Download my collection").click()
        download.value.save_as(file := tmp_path / download.value.suggested_filename)
        assert file.read_bytes().startswith(BOM_UTF8) and "Évoli" in file.read_text("utf-8")
        assert home.value(file)["value"].sum() == pytest.approx(worth + 40)
        with page.expect_download() as download:
            page.get_by_role("button", name="Download the workbook").click()
        cards = pl.read_excel(download.value.path().read_bytes(), sheet_name="Cards")
        assert cards["value"].sum() == pytest.approx(worth + 40)

        page.get_by_role("button", name="Edit Pyrovane").click()
        page.get_by_role("button", name="Remove", exact=True).click()
        totals(worth + 40 - 2 * nine)
        page.get_by_role("button", name="Undo").click()
        totals(worth + 40)


def test_what_the_browser_keeps_stays_text_and_is_never_overwritten_unread(page):
    def keep(text):
        page.evaluate("text => localStorage.setItem('tcg-indices.collection', text)", text)
        page.reload()

    markup = "<img src=x id=made>\"'><b id=made>"
    row = dict.fromkeys(["set_name", "card_number", "card_name", "variant"], markup)
    page.goto("/collection")
    keep(json.dumps({"version": 1, "rows": [row, {"printing_id": 1, "grader": "PSA", "grade": 9}]}))
    expect(page.locator("#valued .name")).to_have_text("<b>x</b>")
    expect(page.locator("#unvalued .name")).to_contain_text("<img src=x id=made>")
    page.locator("#unvalued").get_by_role("button", name="Edit").click()
    expect(page.locator("#edited")).to_have_text(markup)
    page.get_by_role("button", name="Remove", exact=True).click()
    expect(page.locator("#status")).to_contain_text(f"{markup} was removed.")
    expect(page.locator("#made")).to_have_count(0)

    keep(newer := '{"version": 2, "cards": []}')
    expect(page.locator("#status")).to_contain_text("a newer version saved it")
    page.goto("/cards/3")
    page.get_by_role("button", name="Add this").click()
    assert page.evaluate("localStorage.getItem('tcg-indices.collection')") == newer
    page.goto("/collection")
    upload(page, "printing_id,grader,grade\n3,PSA,9\n", "Replace my collection")
    expect(page.locator("#total")).to_have_text("$39.90")


@contextmanager
def picture_server(folder):
    """Serves one picture over HTTPS, and notes the headers of each request."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers)
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="63" height="88"/>')

    pem, requests = folder / "server.pem", []
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", pem]
    command = [installed("openssl"), "req", "-x509", *key, "-subj", "/CN=127.0.0.1", "-out", pem]
    subprocess.run(command, check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


def test_a_picture_comes_over_https_with_no_referrer(browser, source, copy, tmp_path):
    with picture_server(tmp_path) as (pictures, requests):
        addresses = [f"{pictures}/1.svg", f"{pictures.replace('https', 'http')}/2.svg"]
        printings = pl.read_csv(source / "printings.csv").head(2)
        printings = printings.with_columns(image_url=pl.Series(addresses))
        update(copy, write_source(tmp_path / "pictures", printings=printings))
        with (
            served(copy) as address,
            opened(browser, address, pictures, ignore_https_errors=True) as page,
        ):
            page.goto("/cards/1")
            expect(page.locator("#picture")).to_have_js_property("naturalWidth", 63)
            page.goto("/cards/2")
            expect(page.locator("#picture")).to_have_count(0)
    assert [headers["Referer"] for headers in requests] == [None]
    without = TestClient(create_app(Home.at(copy), pictures=False))
    assert pictures not in without.get("/cards/1").text


def test_a_factsheet_prints_on_two_pages(browser, demo_address):
    with opened(browser, demo_address) as page:
        page.goto("/indices/market/factsheet")
        expect(page.locator("#largest tbody tr")).to_have_count(10)
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) in (1, 2)


def test_on_a_phone_no_figure_is_cut_off(browser, demo_address):
    urls = ["/", "/?q=pyrovane", "/sets/emberwild-origins", "/cards/3", "/indices/market"]
    urls += ["/indices/market/factsheet", "/indices/market/rebalances", "/baskets/new?top=20"]
    with opened(browser, demo_address, viewport={"width": 340, "height": 700}) as page:
        for url in urls:
            page.goto(url)
            assert page.evaluate(CUT_OFF) == [], url


def test_from_the_overview_to_a_download(page, published):
    page.goto("/")
    page.locator(".grid").get_by_role("link", name='Émber "<u>s</u>" · PSA 9').click()
    note = page.locator("#chart-note")
    expect(note).to_contain_text("1 Jan 2024 to 9 Apr 2024.")

    page.get_by_role("button", name="1M").click()
    expect(note).to_contain_text("9 Mar 2024 to 9 Apr 2024.")
    page.get_by_role("button", name="Log scale").click()
    page.get_by_role("combobox", name="Compare with").fill("wide")
    page.get_by_role("button", name="Add").click()
    expect(note).to_contain_text("Rebased to 100 on 9 Mar 2024.")
    month = [table(published, "values", s, first=date(2024, 3, 9)) for s in ("ember-psa-9", "wide")]
    rebased = [f"{rows['value'][-1] / rows['value'][0] * 100:.2f}" for rows in month]
    expect(page.locator("#legend strong")).to_have_text(rebased)
    expect(page.locator("#legend")).to_contain_text("Wide <i>y</i>")

    first_member = page.locator("#members .name").first
    expect(first_member).to_have_text("Latecomer")
    page.locator("#members").get_by_role("link", name="Card").click()
    expect(first_member).to_have_text("<b>x</b>")
    assert page.url.endswith("/indices/ember-psa-9?range=1m&scale=log&compare=wide")
    page.reload()
    expect(page.locator("#legend strong")).to_have_text(rebased)
    expect(page.locator("#explain")).to_contain_text("on 9 Apr 2024")

    page.get_by_role("heading", name="For those who audit").click()
    page.get_by_role("link", name="29 Feb 2024").click()
    expect(page.locator("#added .name")).to_have_text(["Latecomer"])
    expect(page.locator("#removed .name")).to_have_text(["Leaver"])
    page.get_by_role("link", name="Back to").click()
    # This section loads after the page, and moves the links below it from under a click.
    expect(page.locator("#explain")).to_contain_text("on 9 Apr 2024")
    with page.expect_download() as download:
        page.get_by_role("link", name="Levels as CSV").click()
    assert download.value.suggested_filename == "ember-psa-9-values.csv"
    assert pl.read_csv(download.value.path()).height == 95


def test_a_pause_is_a_gap_in_the_line(page):
    page.goto("/indices/ember-psa-9?range=1m")
    expect(page.locator("#chart-note")).to_contain_text("A gap is a pause")
    inked = """(day) => {
        const [canvas, over] = ["canvas", ".u-over"].map((part) => document.querySelector(part));
        const x = Math.round(over.offsetLeft + (over.offsetWidth * day) / 31);
        const { data } = canvas.getContext("2d").getImageData(x - 1, 0, 3, over.offsetHeight + 10);
        return data.some((red, at) => at % 4 == 0 && data[at + 2] > red + 100 && data[at + 3] > 99);
    }"""
    # 9 March stands alone before the pause, 12 March is in it, and 20 March is after it.
    assert [page.evaluate(inked, day) for day in (0, 3, 11)] == [True, False, True]


def test_by_keyboard(page):
    page.goto("/indices/ember-psa-9?compare=btc")
    expect(page.locator("#chart-note")).to_contain_text("Rebased to 100 on 21 Jan 2024.")
    page.locator("#plot").press("Home")
    expect(page.locator("#legend strong")).to_have_text(["100.00", "100.00"])
    page.keyboard.press("ArrowRight")
    expect(page.locator("#chart-spoken")).to_contain_text("22 Jan 2024")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#legend li")).to_have_count(1)

    page.locator("#members thead").get_by_role("link", name="Weight").press("Enter")
    expect(page.locator("[aria-sort=ascending] a")).to_be_focused()
    page.locator("#members").get_by_label("On", exact=True).fill("2024-01-05")
    page.keyboard.press("Enter")
    expect(page.locator("#members .name").last).to_have_text("Leaver")


def test_zooming_and_explaining_a_range(page):
    page.goto("/indices/wide")
    over = page.locator(".u-over")
    over.scroll_into_view_if_needed()
    box = over.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 11 / 79, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 40 / 79, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.locator("#chart-note")).to_have_text("1 Feb 2024 to 1 Mar 2024.")

    section = page.locator("#explain")
    section.get_by_role("link", name="1W").click()
    expect(section).to_contain_text("at the close of 2 Apr 2024")
    section.get_by_label("From").fill("2024-02-01")
    section.get_by_role("button", name="Explain").click()
    expect(section).to_contain_text("at the close of 31 Jan 2024")


def test_a_phone_in_the_dark_never_scrolls_sideways(page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.emulate_media(color_scheme="dark")
    for url in [
        "/",
        "/docs",
        "/methodology",
        "/sets/ember",
        "/?q=cinder",
        "/indices/ember-unlimited-psa-9?compare=wide",
    ]:
        page.goto(url, wait_until="networkidle")
        assert page.evaluate("document.documentElement.scrollWidth") == 340, url
    expect(page.locator("body")).to_have_css("background-color", "rgb(11, 17, 28)")


def test_tables_work_without_javascript(browser, address):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(f"{address}/indices/ember-psa-9")
        page.locator("#members").get_by_role("link", name="Card").click()
        expect(page.locator("#members .name").first).to_have_text("<b>x</b>")


def test_more_readers_than_threads_all_get_their_answer(address):
    urls = ["/indices/wide", "/api/indices/wide/contributions?format=csv"] * 15
    with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
        with ThreadPoolExecutor(len(urls)) as readers:
            bodies = [answer.raise_for_status().text for answer in readers.map(client.get, urls)]
        assert bodies == [client.get(url).text for url in urls[:2]] * 15


def test_a_port_in_use(address, published):
    port = address.rpartition(":")[2]
    refused = cli("serve", "--home", published, "--port", port, code=2)
    assert f"Cannot listen on 127.0.0.1:{port}" in refused.stderr
    assert "--port" in refused.stderr
