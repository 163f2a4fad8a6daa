"""One set with supplied fair values, and all of its contributions readable."""

import os
import shutil
from functools import cache
from unittest import mock

import sqlalchemy as sa

import tcg_indices
from benchmarks import baselines, sources
from benchmarks.homes import Backfill
from benchmarks.measure import PROGRAM, SCRATCH, cost, median, report, run
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.servers import postgres

NAME, SET = sources.base_set()
BACKFILL = Backfill("base-set", lambda: SET)


def contributions(home: Home) -> int:
    """Counted through the view, which must give every level its members."""
    with database.reading(home) as connection:
        count = connection.scalar(sa.text("SELECT count(*) FROM index_constituent_contributions"))
        assert count == connection.scalar(
            sa.text("SELECT sum(constituent_count) FROM index_values")
        )
    return int(count)


@cache
def plain_executemany() -> float:
    return baselines.plain_executemany(SCRATCH / "bare.db", contributions(Home.at(BACKFILL.home)))


def on_sqlite() -> None:
    ours, rows = BACKFILL.fresh_cost, contributions(Home.at(BACKFILL.home))
    report("Base Set on SQLite / plain executemany", ours.seconds, plain_executemany(), 1.0)
    stored, fastest = baselines.tuned_copy(Home.at(BACKFILL.home).sqlite_file, SCRATCH / "bare.db")
    report("the same / a tuned write of the rows that it stores", ours.seconds, fastest, 3)
    print(f"    {rows:,} contributions in {stored:,} stored rows; peak {ours.megabytes:,.0f} MB")
    slug = "pokemon-base-set-composite" if sources.REAL.exists() else "simulated-composite"
    explained = cost(*PROGRAM, "explain", slug, "--from", "2016-01-01", "--home", BACKFILL.home)
    report("explain over all its days / that backfill", explained.seconds, ours.seconds, 0.1)
    report(
        "verify / that backfill",
        cost(*PROGRAM, "verify", "--home", BACKFILL.home).seconds,
        ours.seconds,
        0.5,
    )


def on_postgres() -> None:
    expected = tcg_indices.open_home(BACKFILL.home).table("values")
    with postgres() as url_of, mock.patch.dict(os.environ, TCG_INDICES_DATABASE_URL=url_of()):
        shutil.rmtree(home := SCRATCH / "on-postgres", ignore_errors=True)
        ours = run(home, BACKFILL.source)
        assert tcg_indices.open_home(home).table("values").equals(expected)
        bare = baselines.postgres_copy(url_of(), contributions(Home.at(home)))
    report("Base Set on PostgreSQL / bare COPY", ours.seconds, bare, 1.5)


def starts() -> None:
    slug = (
        tcg_indices.open_home(BACKFILL.home)
        .table("indices")
        .top_k(1, by="constituent_count")["slug"][0]
    )
    for words in (["list"], ["export", "values", "--index", slug], ["--help"]):
        pairs = [
            (cost(*PROGRAM, "--home", BACKFILL.home, *words), cost(*baselines.IMPORTS))
            for _ in range(5)
        ]
        ours, bare = map(median, zip(*pairs, strict=True))
        report(f"{' '.join(words[:3])} / importing Polars and SQLAlchemy", ours, bare, 2)
