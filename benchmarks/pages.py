"""How fast the pages answer, and whether they fail while a run writes.

    python -m benchmarks.pages HOME

It runs `tcg-indices run --recompute` on the home, so give it a copy.
"""

import argparse
import itertools
import socket
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx

PROGRAM = [sys.executable, "-m", "tcg_indices"]
READERS, REPEATS = 50, 41


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home")
    parser.add_argument("--no-run", action="store_true", help="only time the answers")
    asked = parser.parse_args()
    with served(asked.home) as client:
        indices = client.get("/api/indices").raise_for_status().json()
        if not indices:
            sys.exit(f"Nothing is published in {asked.home}.")
        largest = max(indices, key=lambda index: index["constituent_count"] or 0)
        slug = largest["slug"]
        urls = {
            "index page": f"/indices/{slug}",
            "its series": f"/api/indices/{slug}/series",
            "its top movers": f"/indices/{slug}/explain",
            "its values": f"/api/indices/{slug}/values",
            "overview": "/",
        }
        print(f"{slug}: {largest['constituent_count']:,} members, of {len(indices):,} indices")
        for name, url in urls.items():
            median = statistics.median(milliseconds(client, url) for _ in range(REPEATS))
            print(f"{name:<15} {median:6.1f} ms at the median of {REPEATS}", flush=True)
        if not asked.no_run:
            sys.exit(failed_during_a_run(client, asked.home, list(urls.values())))


@contextmanager
def served(home: str) -> Iterator[httpx.Client]:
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


def milliseconds(client: httpx.Client, url: str) -> float:
    return client.get(url).raise_for_status().elapsed.total_seconds() * 1000


def outcome(client: httpx.Client, url: str) -> str:
    try:
        answer = client.get(url)
    except httpx.HTTPError as error:
        return f"{type(error).__name__} from {url}"
    return "ok" if answer.status_code == 200 else f"{answer.status_code} from {url}"


def failed_during_a_run(client: httpx.Client, home: str, urls: list[str]) -> bool:
    def read(place: int) -> Counter[str]:
        in_turn = itertools.islice(itertools.cycle(urls), place, None)
        meanwhile = itertools.takewhile(lambda _: run.poll() is None, in_turn)
        return Counter(outcome(client, url) for url in meanwhile)

    start = time.perf_counter()
    command = [*PROGRAM, "run", "--recompute", "--home", home]
    with subprocess.Popen(command, stdout=sys.stderr) as run, ThreadPoolExecutor(READERS) as pool:
        outcomes = sum(pool.map(read, range(READERS)), Counter[str]())
    answered, seconds = outcomes.pop("ok", 0), time.perf_counter() - start
    print(f"The run took {seconds:.0f} s and ended with exit code {run.returncode}.")
    print(f"{READERS} readers meanwhile: {answered:,} answers, {outcomes.total()} errors")
    for error, count in outcomes.most_common():
        print(f"  {count:,} × {error}")
    return bool(outcomes or run.returncode)


if __name__ == "__main__":
    main()
