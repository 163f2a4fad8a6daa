"""From fair values and populations to the market that the engine reads."""

from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain.settings import CardFamily
from tcg_indices.engine.capping import with_cap_factors
from tcg_indices.engine.carry import carried
from tcg_indices.engine.membership import MARK
from tcg_indices.engine.rules import Rules

BASE_LEVEL = 100.0


def populations(snapshots: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """Each atom's population on `first`, then its snapshots up to `last`."""
    day, population = pl.col("day"), pl.col("population")
    opening = (
        snapshots.sort("day")
        .group_by("member")
        # An atom's first snapshot reaches back.
        .agg(pl.coalesce(population.filter(day <= first).last(), population.first()))
        .with_columns(day=first)
    )
    later = snapshots.filter(day > first, day <= last)
    return pl.concat([opening.select(later.columns), later]).sort("day", "member")


def market_caps(
    fair_values: pl.DataFrame, population: pl.DataFrame, carry_days: int, first: date, last: date
) -> pl.DataFrame:
    """A row per atom and day with a fair value. `age` counts the days that it was carried."""
    return (
        carried(fair_values, carry_days, first, last)
        .sort("day", "member")
        .join_asof(population, on="day", by="member", check_sortedness=False)
        .with_columns(pl.col("population").fill_null(0))
        .with_columns(market_cap=pl.col("fair_value") * pl.col("population"))
    )


def market_for(family: CardFamily, caps: pl.DataFrame) -> pl.DataFrame:
    population, confidence = pl.col("population"), pl.col("confidence_score")
    return caps.filter(pl.col("age") <= family.carry_days).select(
        "day",
        "member",
        population,
        confidence,
        price="fair_value",
        units=pl.when(population > 0).then(population * (confidence / 100).sqrt()),
    )


def rules_for(family: CardFamily) -> Rules:
    return Rules(partial(_review, family), family.cadence, BASE_LEVEL, family.min_constituents)


def _review(family: CardFamily, atoms: pl.DataFrame) -> pl.DataFrame:
    """Admit the eligible, remove the lapsed, and set the cap factors."""
    atoms = atoms.with_columns(held=pl.when("active").then(True).when("lapsed").then(False))
    if family.cap is None:
        return atoms.with_columns(factor=1.0, too_few_for_cap=False)
    size = pl.col("size")
    sizes = (
        atoms.filter("active")
        .select(*MARK, "member", size=pl.col("price") * pl.col("units"))
        .filter(rules_for(family).publishes(pl.len(), size.sum()).over(MARK))
    )
    return atoms.join(with_cap_factors(sizes, family.cap, MARK), on=[*MARK, "member"], how="left")
