"""`fetch`, against a local stand-in for each service."""

import hashlib
import json
import lzma
import shutil
import statistics
import uuid
from datetime import date, timedelta

import numpy as np
import polars as pl

from benchmarks import homes
from benchmarks.measure import PROGRAM, SCRATCH, cost, median, report, verdict
from benchmarks.sources import SHARED
from tcg_indices_tests.feed_server import FeedServer, Market, serving

POKEMON = SHARED / "pokemon-36-days"
ROUNDS = 3
#: About Magic's size: each card has one or two finishes, and four other providers' prices.
MAGIC_SETS, MAGIC_CARDS, MAGIC_DAYS = 600, 100_000, 90


def pokemon() -> None:
    """Time the days after the first, each beside the pace of its requests and an empty asset."""
    if not POKEMON.exists():
        print("fetch: skipped, since it needs the real prices in ../shared")
        return
    market, home = Market.read(POKEMON), SCRATCH / "fetched"
    shutil.rmtree(home, ignore_errors=True)
    rounds, requests = [], []
    with serving() as server:
        for day in market.days[-ROUNDS - 1 :]:
            server.build(market, day)
            took = cost(*PROGRAM, "fetch", "pokemon", "--home", home, **server.environment)
            rounds.append((took, homes.time_an_empty_asset()))
            requests.append(len(server.take_requests()))
        assert not server.breaches, server.breaches
    print(f"the first fetch of Pokémon: {requests[0]} requests, {rounds[0][0].seconds:.1f} s")
    took, empty = map(median, zip(*rounds[1:], strict=True))
    pace = statistics.median(requests[1:]) * server.pace_seconds
    report(f"a day of Pokémon, less {pace:.1f} s of pace / one empty asset", took - pace, empty, 3)


def magic() -> None:
    """Measure the memory of a first fetch, from the download to the published levels."""
    shutil.rmtree(home := SCRATCH / "magic", ignore_errors=True)
    with serving() as server:
        size = simulate_magic(server)
        took = cost(*PROGRAM, "fetch", "magic", "--home", home, **server.environment)
    figures = f"{took.megabytes:,.0f} MB, {took.seconds:,.0f} s"
    work = f"a first fetch of simulated Magic, {size / 1e9:.1f} GB unpacked"
    verdict(work, figures, took.megabytes < 1500, "under 1.5 GB")


def simulate_magic(server: FeedServer) -> int:
    """Put simulated files of MTGJSON in place, and return the unpacked size of the prices."""
    last, random = date(2025, 10, 26), np.random.default_rng(1)
    uuids = [str(uuid.UUID(bytes=hashlib.md5(b"%d" % n).digest())) for n in range(MAGIC_CARDS)]
    code = pl.format("S{}", pl.int_range(pl.len()) % MAGIC_SETS)
    cards = pl.DataFrame({"uuid": uuids, "rarity": "rare", "side": "a"}).with_columns(
        name="uuid", number=pl.int_range(pl.len()) // MAGIC_SETS, setCode=code
    )
    sets = cards.select(code="setCode", name="setCode", releaseDate=pl.lit("2020-01-01")).unique()
    server.build_magic(last, {}, sets=sets, cards=cards, cardIdentifiers=cards.select("uuid"))

    days = [str(last - timedelta(back)) for back in reversed(range(MAGIC_DAYS))]
    walks = np.exp(
        random.normal(0, 0.02, (200, MAGIC_DAYS)).cumsum(1) + random.normal(1, 1, (200, 1))
    )
    series = [
        json.dumps(dict(zip(days, walk.round(2), strict=True)), separators=(",", ":"))
        for walk in walks
    ]
    packer, size = lzma.LZMACompressor(preset=1), 0
    packed = [packer.compress(b'{"meta":{"date":"%b"},"data":{' % str(last).encode())]
    for place, card in enumerate(uuids):
        finishes = ["normal", "foil"][: 1 + place % 2]
        retail = ",".join(f'"{finish}":{series[place % len(series)]}' for finish in finishes)
        offers = f'{{"retail":{{{retail}}},"currency":"USD"}}'
        providers = ",".join(f'"{name}":{offers}' for name in ("a", "b", "c", "d", "tcgplayer"))
        text = f'{"," * bool(place)}"{card}":{{"paper":{{{providers}}}}}'.encode()
        packed.append(packer.compress(text))
        size += len(text)
    server.put_checked(
        "AllPrices.json.xz", b"".join([*packed, packer.compress(b"}}"), packer.flush()])
    )
    return size
