"""The figures of docs/fair-value.md: errors on the held-out sets, and how often margins hold."""

import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl
import sqlalchemy as sa

from benchmarks import sources
from benchmarks.measure import PROGRAM, SCRATCH, run, verdict
from tcg_indices.queries.indices.returns import read_returns
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import tables

SALES = sources.SHARED / "market/sales.parquet"
SIMULATOR = sources.SHARED.parent / "simulate_sales.py"
#: The margins were fitted on the seeds 101 to 104.
SEEDS = {"flat": 7, "boom": 8}
EVERY_NTH_SET = 4


def held_out() -> None:
    """Print the backtest of methods 2 and 3 on the sets that method 3 was not chosen on."""
    names = pl.read_csv(Path(__file__).with_name("halves.csv")).filter(half="held_out")
    (folder := SCRATCH / "held-out").mkdir(exist_ok=True)
    pl.read_parquet(SALES).join(names, "set_name", "semi").write_parquet(folder / "sales.parquet")
    for method in "23":
        subprocess.run([*PROGRAM, "backtest", folder, "--method", method], check=True)


def margins() -> None:
    """Print the share of true returns that lie within their margins, in simulated markets."""
    for market, seed in SEEDS.items():
        folder = SCRATCH / f"simulated-{market}"
        options = ["--market", market, "--seed", str(seed), "--every", str(EVERY_NTH_SET)]
        subprocess.run([sys.executable, SIMULATOR, "make", SALES, folder, *options], check=True)
        (folder / "settings.toml").write_text("contribution_days = 1")
        run(folder / "home", folder / "source", "--config", folder / "settings.toml")
        returns = _read_month_ends(Home.at(folder / "home"))
        judged = _with_true_change(returns, pl.read_parquet(folder / "truth.parquet"))
        is_within = pl.col("true_change").is_between("low", "high")
        shares = judged.group_by("period", is_market=pl.col("set_name") == "").agg(
            is_within.mean(), pl.len()
        )
        for period, is_market, share, count in shares.sort("is_market", "period").rows():
            work = f"{market}: {'the market' if is_market else 'sets'}, {period} within the margin"
            figures = f"{share:.1%} of {count:,}"
            if is_market:
                print(f"{work:<64} {figures:>34}")
            else:
                verdict(work, figures, 0.85 <= share <= 0.95, "85 to 95%")


def _read_month_ends(home: Home) -> pl.DataFrame:
    """Return the returns at each month's end of the sets' composites, and the market's as ""."""
    index = tables.indices.c
    is_composite = (index.scope_type == "set") & (index.grade_filter == "composite")
    query = sa.select(index.id.label("index_id"), tables.sets.c.name.label("set_name"))
    query = query.select_from(tables.indices.outerjoin(tables.sets))
    with open_reader(home) as reader:
        indices = reader.frame(query.where(is_composite | (index.slug == "market"))).fill_null("")
        ends = pl.date_range(date(2017, 1, 1), reader.horizon, "1mo", eager=True).dt.offset_by(
            "-1d"
        )
        returns = [
            read_returns(reader.connection, indices["index_id"], end, ["1m", "1y"]) for end in ends
        ]
    return pl.concat(returns).join(indices, "index_id")


def _with_true_change(returns: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """Add the change of the true index, from the simulator's daily links."""
    links = pl.concat([links, links.with_columns(set_name=pl.lit(""))]).filter(pl.col("before") > 0)
    levels = (
        links.group_by("set_name", "as_of_date")
        .agg(level=pl.sum("after") / pl.sum("before"))
        .sort("as_of_date")
        .with_columns(pl.col("level").cum_prod().over("set_name"))
    )
    for end in ("from", "to"):
        named = levels.rename({"as_of_date": f"{end}_date", "level": f"{end}_level"})
        returns = returns.join(named, ["set_name", f"{end}_date"])
    return returns.with_columns(true_change=pl.col("to_level") / pl.col("from_level") - 1)
