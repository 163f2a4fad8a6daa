"""How fast the pages answer on the real market, and whether they fail while a run writes."""

import csv
import io
import itertools
import random
import socket
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
import polars as pl

from benchmarks import market, sources, wide
from benchmarks.measure import PROGRAM, SCRATCH, report, verdict

CARD = "Charizard"
SEARCH, CARD_PAGE, OVERVIEW = "a search with a typo", "a card's page", "the overview"
READERS, REPEATS, SLOW_REPEATS, COLLECTION = 50, 21, 3, 1000
#: "About the time of an index's page", and the seconds that a person will wait for a result.
ABOUT, SECONDS = 1.25, 2


def pages() -> None:
    with market.BACKFILL.copy() as home, served(home) as client:
        urls = list_urls(client, CARD)
        time_the_pages(client, urls)
        time_the_work(client, CARD)
        read_during_a_run(client, list(urls.values()), home)


def wide_pages() -> None:
    name = wide.deliveries()[0]["printings"]["card_name"]
    with served(wide.BACKFILL.home) as ours, served(market.BACKFILL.home) as beside:
        sides = (ours, list_urls(ours, name[len(name) // 2])), (beside, list_urls(beside, CARD))
        for work in (SEARCH, CARD_PAGE, OVERVIEW):
            times = [timed(partial(client.get, urls[work]), REPEATS) for client, urls in sides]
            firsts, medians = ([1000 * s for s in both] for both in zip(*times, strict=True))
            report(f"{work} on {wide.NAME} / on the market", medians[0], medians[1], 3, "ms")
            print(f"    the first answers: {firsts[0]:,.0f} and {firsts[1]:,.0f} ms")


def list_urls(client: httpx.Client, name: str) -> dict[str, str]:
    indices = client.get("/api/indices").raise_for_status().json()
    cards = client.get("/api/cards", params={"q": name, "limit": 1}).json()
    by_size = sorted(indices, key=lambda index: -(index["constituent_count"] or 0))
    of_a_set = next(index for index in by_size if index["scope_type"] == "set")["slug"]
    card = client.get(f"/api/cards/{cards[0]['printing_id']}").json()
    grade = max(card["grades"], key=lambda grade: grade["sales"])
    atom = f"grader={grade['grader']}&grade={grade['grade']}"
    typed = f"{card['set_name'].split()[-1]} {name[:3]}{name[4:]} 1st psa 9"
    return {
        "the largest set's index page": f"/indices/{of_a_set}",
        SEARCH: f"/api/search?q={typed}",
        CARD_PAGE: f"/cards/{card['printing_id']}",
        "its chart": f"/api/cards/{card['printing_id']}/chart?{atom}",
        "its set's page": f"/sets/{card['set_slug']}",
        "the page of search results": f"/?q={name}",
        OVERVIEW: "/",
        "the largest index's page": f"/indices/{by_size[0]['slug']}",
        "its series": f"/api/indices/{by_size[0]['slug']}/series",
    }


def time_the_pages(client: httpx.Client, urls: dict[str, str]) -> None:
    print(f"Each time is the median of {REPEATS}, after the first.")
    medians = []
    for work, url in urls.items():
        first, median = timed(partial(client.get, url), REPEATS)
        medians.append(median)
        figures = f"{median * 1000:.0f} ms (first {first * 1000:.0f})"
        if work in (SEARCH, CARD_PAGE):
            ratio = median / medians[0]
            verdict(work, f"{figures} = {ratio:.2f} ×", ratio <= ABOUT, f"at most {ABOUT}")
        else:
            print(f"{work:<64} {figures:>34}", flush=True)


def time_the_work(client: httpx.Client, name: str) -> None:
    file = {"file": ("collection.csv", collection(client))}
    works = {
        f"a basket of every {name}": lambda: client.get("/baskets/new", params={"cards": name}),
        f"{COLLECTION:,} cards valued, as CSV": lambda: client.post(
            "/collection", files=file, data={"format": "csv"}
        ),
        f"{COLLECTION:,} cards valued, as a page": lambda: client.post("/collection", files=file),
    }
    later = {
        "their history, which follows the page": partial(
            client.post, "/collection", files=file, data={"format": "history"}
        ),
        "the market's factsheet": partial(client.get, "/indices/market/factsheet"),
    }
    for work, ask in works.items():
        first, median = timed(ask, SLOW_REPEATS)
        verdict(
            work, f"{median:.2f} s (first {first:.2f})", median <= SECONDS, f"at most {SECONDS}"
        )
    for work, ask in later.items():
        first, median = timed(ask, SLOW_REPEATS)
        print(f"{work:<64} {f'{median:.2f} s (first {first:.2f})':>34}", flush=True)


def collection(client: httpx.Client) -> str:
    """Return a CSV of cards drawn evenly from the whole catalogue, by name and not by id."""
    cards, url = [], "/api/cards"
    while url:
        answer = client.get(url).raise_for_status()
        cards, url = cards + answer.json(), answer.links.get("next", {}).get("url", "")
    chance, names = random.Random(1), ["set_name", "card_number", "card_name", "variant"]
    rows = [
        [*(card[name] for name in names), "PSA", chance.choice(["8", "9", "10"])]
        for card in chance.choices(cards, k=COLLECTION)
    ]
    csv.writer(text := io.StringIO()).writerows([[*names, "grader", "grade"], *rows])
    return text.getvalue()


def timed(ask: Callable[[], httpx.Response], repeats: int) -> tuple[float, float]:
    """Return the seconds of the first answer, and the median of the next ones."""
    first, *rest = (ask().raise_for_status().elapsed.total_seconds() for _ in range(repeats + 1))
    return first, statistics.median(rest)


@contextmanager
def served(home: Path) -> Iterator[httpx.Client]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"http://127.0.0.1:{port}"
    limits = httpx.Limits(max_keepalive_connections=READERS, keepalive_expiry=1)
    server = subprocess.Popen([*PROGRAM, "serve", "--home", home, "--port", str(port)])
    try:
        with httpx.Client(base_url=address, timeout=60, limits=limits, trust_env=False) as client:
            while outcome(client, "/healthz") != "ok":
                if server.poll() is not None:
                    sys.exit("The server did not start.")
                time.sleep(0.2)
            yield client
    finally:
        server.terminate()
        server.wait()


def outcome(client: httpx.Client, url: str) -> str:
    try:
        answer = client.get(url)
    except httpx.HTTPError as error:
        return f"{type(error).__name__} from {url}"
    return "ok" if answer.status_code == 200 else f"{answer.status_code} from {url}"


def read_during_a_run(client: httpx.Client, urls: list[str], home: Path) -> None:
    """Count failed answers while a run restates a year of three sets and of the baskets."""

    def read(place: int) -> Counter[str]:
        in_turn = itertools.islice(itertools.cycle(urls), place, None)
        meanwhile = itertools.takewhile(lambda _: run.poll() is None, in_turn)
        return Counter(outcome(client, url) for url in meanwhile)

    corrected = pl.concat(market.deliveries()[2]).with_columns(pl.col("price") * 1.1)
    source = sources.write(SCRATCH / "corrected", {"sales": corrected})
    command, start = [*PROGRAM, "run", source, "--home", home], time.perf_counter()
    with (
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as run,
        ThreadPoolExecutor(READERS) as pool,
    ):
        outcomes = sum(pool.map(read, range(READERS)), Counter[str]())
    answered, seconds = outcomes.pop("ok", 0), time.perf_counter() - start
    figures = f"{answered:,} answers, {outcomes.total()} errors in {seconds:.0f} s"
    verdict(
        f"{READERS} readers during a run", figures, not (outcomes or run.returncode), "no error"
    )
    for error, count in outcomes.most_common():
        print(f"    {count:,} × {error}")
