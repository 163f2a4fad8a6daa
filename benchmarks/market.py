"""The real market, from sales alone, with the default baskets and every contribution."""

from datetime import timedelta
from functools import cache
from pathlib import Path

import polars as pl

import tcg_indices
from benchmarks import base_set, baselines, sources
from benchmarks.measure import PROGRAM, SCRATCH, Cost, cost, median, report, run, verdict

SALES = Path(__file__).resolve().parents[2] / "shared/data/market/sales.parquet"
HOME = SCRATCH / "market"
DAY = pl.col("sold_on")
NEW_DAYS = 3
DEFAULT_BASKETS = """
[[baskets]]
slug = "market"
min_constituents = 50
[[baskets]]
slug = "market-top-100"
min_constituents = 50
top = 100
"""


@cache
def deliveries() -> tuple[pl.DataFrame, list[pl.DataFrame], list[pl.DataFrame]]:
    """The history; its last full days, held back; and as many sales of a year before, likewise.

    The late sales are of the sets with the most, the median and the fewest sales that day.
    """
    sales = pl.read_parquet(SALES).with_row_index()
    counts = sales.group_by(DAY).len().sort(DAY)
    days = counts.filter(pl.col("len") >= pl.col("len").tail(365).median() * 0.75)["sold_on"].tail(
        NEW_DAYS
    )
    sizes = sales.group_by("set_name").len()
    year_old = sales.filter(days[0] - timedelta(365) == DAY, pl.col("grade").is_in(["9", "10"]))
    by_size = year_old.unique("set_name", keep="first").join(sizes, "set_name").sort("len", "index")
    late = [by_size[[place]].drop("len") for place in (-1, by_size.height // 2, 0)]
    history = sales.filter(days[0] > DAY).join(pl.concat(late), "index", "anti")
    starts = [days[0] - timedelta(1), *days[:-1]]
    new = [sales.filter(DAY.is_between(a, b, "right")) for a, b in zip(starts, days, strict=True)]
    return history.drop("index"), [d.drop("index") for d in new], [s.drop("index") for s in late]


def deliver(sales: pl.DataFrame) -> Cost:
    return run(HOME, sources.write(SCRATCH / "sales", {"sales": sales}))


@cache
def backfilled() -> Cost:
    return deliver(deliveries()[0])


def backfill() -> None:
    ours = backfilled()
    report(
        "the market from sales / that plain executemany",
        ours.seconds,
        base_set.plain_executemany(),
        8,
    )
    verdict("its memory", f"{ours.megabytes:,.0f} MB", ours.megabytes < 2000, "under 2 GB")
    files = [path for path in HOME.rglob("*") if path.is_file()]
    years = [path for path in files if path.parts[-3] == "fair_value" and path.stem.isdigit()]
    atom_days = pl.scan_parquet(years).select(pl.len()).collect().item()
    size = sum(path.stat().st_size for path in files)
    report("its home / atom-days with a fair value", size / 1e6, atom_days / 1e6, 80, "million")
    published = tcg_indices.open_home(HOME)
    rows = published.table("values")["constituent_count"].sum()
    indices = published.table("indices").height
    print(f"    {indices:,} indices, {rows:,} contributions, {len(files):,} files")


def daily() -> None:
    backfilled()
    _, days, late = deliveries()
    (dagster := SCRATCH / "dagster").mkdir()
    (dagster / "dagster.yaml").write_text("telemetry: {enabled: false}")
    cost(*baselines.EMPTY_ASSET, DAGSTER_HOME=str(dagster))
    pairs = [
        (deliver(day), cost(*baselines.EMPTY_ASSET, DAGSTER_HOME=str(dagster))) for day in days
    ]
    new, empty = map(median, zip(*pairs, strict=True))
    report("one new day of sales / one empty Dagster asset", new, empty, 3)
    assert tcg_indices.open_home(HOME).table("restatements").is_empty()
    restated = [deliver(sale) for sale in late]
    assert tcg_indices.open_home(HOME).table("restatements", "market").height
    report("one sale a year late / that new day", median(restated), new, 3)
    print("    in a large, a middling and a small set:", *(f"{c.seconds:.1f} s" for c in restated))


def audit() -> None:
    ours = backfilled().seconds
    explained = cost(*PROGRAM, "explain", "market", "--from", "2016-01-01", "--home", HOME)
    report("explain market over all its days / that backfill", explained.seconds, ours, 0.1)
    report(
        "verify on the market / that backfill",
        cost(*PROGRAM, "verify", "--home", HOME).seconds,
        ours,
        0.5,
    )


def baskets() -> None:
    """A further basket of every tenth set by size, and then one of them all."""
    backfilled()
    indices = (
        tcg_indices.open_home(HOME)
        .table("indices")
        .filter(scope_type="set", grade_filter="composite")
    )
    slugs = indices.sort("constituent_count", "slug")["slug"].str.strip_suffix("-composite")
    settings, costs = DEFAULT_BASKETS, []
    for name, sets in {"tenth": slugs.gather_every(10, 5), "all": slugs}.items():
        settings += f"[[baskets]]\nslug = '{name}'\nsets = {sets.to_list()}\n"
        (file := SCRATCH / "baskets.toml").write_text(settings)
        costs.append(run(HOME, "--config", file))
    tenth, every = costs
    report("a basket of all sets / of a tenth, time", every.seconds, tenth.seconds, 10)
    report("the same, peak memory", every.megabytes, tenth.megabytes, 1.5, "MB")
