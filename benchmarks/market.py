"""The real market, from sales alone, with the default baskets and every contribution."""

from datetime import timedelta
from functools import cache

import polars as pl

import tcg_indices
from benchmarks import base_set, homes, sources
from benchmarks.measure import PROGRAM, SCRATCH, cost, median, report, run, verdict

SALES = sources.SHARED / "market/sales.parquet"
DAY = pl.col("sold_on")
MOVED_SALES = 3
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
def deliveries() -> tuple[pl.DataFrame, pl.DataFrame, list[pl.DataFrame]]:
    """Return the history, a full day that follows it, and three sales of a year before that day.

    The late sales are of the sets with the most, the median and the fewest sales that day.
    """
    sales = pl.read_parquet(SALES).with_row_index()
    counts = sales.group_by(DAY).len().sort(DAY)
    is_full = pl.col("len") >= pl.col("len").tail(365).median() * 0.75
    day = counts.filter(is_full)["sold_on"][-3]
    sizes = sales.group_by("set_name").len()
    year_old = sales.filter(day - timedelta(365) == DAY, pl.col("grade").is_in(["9", "10"]))
    by_size = year_old.unique("set_name", keep="first").join(sizes, "set_name").sort("len", "index")
    late = [by_size[[place]].drop("len") for place in (-1, by_size.height // 2, 0)]
    history = sales.filter(day > DAY).join(pl.concat(late), "index", "anti")
    new = sales.filter(day == DAY)
    return history.drop("index"), new.drop("index"), [sale.drop("index") for sale in late]


def shorten(history: pl.DataFrame) -> pl.DataFrame:
    """Return the last month's sales, with each atom's last few earlier ones moved to its start."""
    start = DAY.max() - timedelta(30)
    atom = ["set_name", "card_number", "card_name", "variant", "grader", "grade"]
    is_latest = DAY.rank("ordinal", descending=True).over(atom) <= MOVED_SALES
    return history.filter((start <= DAY) | is_latest).with_columns(DAY.clip(start))


BACKFILL = homes.Backfill("market", lambda: {"sales": deliveries()[0]})
ONE_MONTH = homes.Backfill("one-month", lambda: {"sales": shorten(deliveries()[0])})


def backfill() -> None:
    ours, bare = BACKFILL.fresh_cost, base_set.plain_executemany()
    report("the market from sales / that plain executemany", ours.seconds, bare, 3.5)
    verdict("its memory", f"{ours.megabytes:,.0f} MB", ours.megabytes < 2000, "under 2 GB")
    files, atom_days = homes.list_files(BACKFILL.home), homes.count_atom_days(BACKFILL.home)
    size = sum(path.stat().st_size for path in files)
    report("its bytes / atom-days with a fair value", size / 1e6, atom_days / 1e6, 60, "million")
    published = tcg_indices.open_home(BACKFILL.home)
    rows = published.table("values")["constituent_count"].sum()
    indices = published.table("indices").height
    print(f"    {indices:,} indices, {rows:,} contributions, {len(files):,} files")


def daily() -> None:
    _, day, late = deliveries()
    rounds = []
    for sale in late:
        with ONE_MONTH.copy() as home:
            young, young_atoms = homes.deliver(home, sales=day), homes.count_latest_atoms(home)
        with BACKFILL.copy() as home:
            old, old_atoms = homes.deliver(home, sales=day), homes.count_latest_atoms(home)
            assert tcg_indices.open_home(home).table("restatements").is_empty()
            restated = homes.deliver(home, sales=sale)
            assert tcg_indices.open_home(home).table("restatements").height
        rounds.append((old, homes.time_an_empty_asset(), young, restated))
    new, empty, after_a_month, corrected = map(median, zip(*rounds, strict=True))
    report("one new day of sales / one empty Dagster asset", new, empty, 3)
    report("that day after eight years / after one month", new, after_a_month, 1.2)
    print(
        f"    {old_atoms:,} and {young_atoms:,} atoms with a value. The month has each atom's last "
        f"{MOVED_SALES} sales, moved into it where they are older"
    )
    report("one sale a year late / that new day", corrected, new, 3)
    print(
        "    in a large, a middling and a small set:", *(f"{r[-1].seconds:.1f} s" for r in rounds)
    )


def audit() -> None:
    ours = BACKFILL.cost.seconds
    explained = cost(*PROGRAM, "explain", "market", "--from", "2016-01-01", "--home", BACKFILL.home)
    report("explain market over all its days / that backfill", explained.seconds, ours, 0.1)
    report(
        "verify on the market / that backfill",
        cost(*PROGRAM, "verify", "--home", BACKFILL.home).seconds,
        ours,
        0.5,
    )


def baskets() -> None:
    """A further basket of every tenth set by size, and then one of them all."""
    indices = (
        tcg_indices.open_home(BACKFILL.home)
        .table("indices")
        .filter(scope_type="set", grade_filter="composite")
    )
    slugs = indices.sort("constituent_count", "slug")["slug"].str.strip_suffix("-composite")
    settings, costs = DEFAULT_BASKETS, []
    with BACKFILL.copy() as home:
        for name, sets in {"tenth": slugs.gather_every(10, 5), "all": slugs}.items():
            settings += f"[[baskets]]\nslug = '{name}'\nsets = {sets.to_list()}\n"
            (file := SCRATCH / "baskets.toml").write_text(settings)
            costs.append(run(home, "--config", file))
    tenth, every = costs
    report("a basket of all sets / of a tenth, time", every.seconds, tenth.seconds, 10)
    report("the same, peak memory", every.megabytes, tenth.megabytes, 1.5, "MB")
