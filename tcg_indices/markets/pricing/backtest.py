"""How well the previous day's fair value predicts each sale, and how calm an index it makes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import sqrt

import polars as pl

from tcg_indices.domain.atoms import RAW, graded_name
from tcg_indices.domain.calendar import years
from tcg_indices.domain.schemas import ATOM, Printings, Sales
from tcg_indices.domain.settings import NEWEST_METHOD
from tcg_indices.markets.pricing.asking import Asked
from tcg_indices.markets.pricing.methods import MIN_SALES
from tcg_indices.markets.pricing.pricer import Pricer, with_range
from tcg_indices.markets.pricing.repeat_sales import monthly_index
from tcg_indices.markets.pricing.state import State

_IS_TESTED = pl.col("grade").is_in([7.0, 8.0, 9.0, 10.0]) | (pl.col("grader") == RAW)
_BOOM = (2020, 2021)
_CALM_SINCE = date(2022, 1, 1)
_LARGEST_SETS = 6
_FEWEST_PAIRS_A_MONTH = 20
_BASELINES = {
    "last_sale": pl.col("price"),
    "mean_of_3": pl.col("price").rolling_mean(3),
    "median_of_7": pl.col("price").rolling_median(7, min_samples=1),
}
_IS_VALUED = pl.col("is_estimate").not_().fill_null(False)
_IS_IN_RANGE = pl.col("price").is_between("low", "high")


@dataclass(frozen=True)
class Trial:
    """One set's backtest."""

    set_name: str
    sales: int
    #: Each sale in grades 7 to 10, or raw, with the day before's quote and baselines, or nulls.
    predictions: pl.DataFrame
    #: By day: the log `change` of an index of one of each atom, the `mean_change` of its values
    #: in logs, and their `fourfold` moves.
    days: pl.DataFrame
    repeat_sales: pl.DataFrame


def trial(sales: Sales, printings: Printings, method: int = NEWEST_METHOD) -> Trial:
    """`sales` has at least one row, and all have a price."""
    pricer = Pricer(sales, printings, State(method))
    first, last = pricer.sales["sold_on"][0], pricer.sales["sold_on"][-1]
    days, eve = [], None
    for span in years(first, last):
        values = pricer.quotes(*span, Asked()).filter(_IS_TESTED)
        days.append(_index_days(values if eve is None else pl.concat([eve, values])))
        eve = values.filter(as_of_date=span[1])
    tested = sales.filter(_IS_TESTED)
    predictions = _beside_baselines(with_range(pricer.forecasts().filter(_IS_TESTED)), tested)
    name = printings["set_name"][0]
    return Trial(name, sales.height, predictions, pl.concat(days), monthly_index(tested))


def _beside_baselines(forecasts: pl.DataFrame, sales: Sales) -> pl.DataFrame:
    baselines = (
        sales.sort("sold_on", maintain_order=True)
        .select(
            *ATOM,
            "sold_on",
            count=pl.int_range(1, pl.len() + 1).over(ATOM),
            **{name: baseline.over(ATOM) for name, baseline in _BASELINES.items()},
        )
        .filter(pl.col("count") >= MIN_SALES)
        .drop("count")
    )
    return forecasts.drop("sale_id", "venue", "sale_type", strict=False).join_asof(
        baselines, on="sold_on", by=ATOM, allow_exact_matches=False, check_sortedness=False
    )


def _index_days(values: pl.DataFrame) -> pl.DataFrame:
    value, before = pl.col("fair_value"), pl.col("before")
    earlier = pl.col("as_of_date", "fair_value").shift().over(ATOM)
    return (
        values.select("as_of_date", value, earlier.name.prefix("last_"))
        .rename({"last_fair_value": "before"})
        .filter(pl.col("as_of_date") - pl.col("last_as_of_date") == pl.duration(days=1))
        .group_by("as_of_date")
        .agg(
            change=(value.sum() / before.sum()).log(),
            mean_change=(value / before).log().mean(),
            fourfold=((value >= 4 * before) | (before >= 4 * value)).sum(),
        )
        .sort("as_of_date")
    )


def headline(trials: Sequence[Trial]) -> dict[str, float | None]:
    """The main figures. One is None where the sales do not reach it."""
    predicted = pl.concat(one.predictions for one in trials)
    compared = predicted.filter(_IS_VALUED).drop_nulls("mean_of_3")
    ratio = _error("fair_value").sum() / _error("mean_of_3").sum()
    boom = compared.filter(pl.col("sold_on").dt.year().is_in(_BOOM))
    estimated = predicted.filter("is_estimate")
    largest = sorted(trials, key=lambda one: -one.sales)[:_LARGEST_SETS]
    volatilities = pl.Series([_volatility(one.days) for one in largest], dtype=pl.Float64)

    def figure(rows: pl.DataFrame, measure: pl.Expr) -> float | None:
        found: float | None = rows.select(measure.fill_nan(None)).item()
        return found

    return {
        "error_ratio": figure(compared, ratio),
        "error_ratio_in_boom": figure(boom, ratio),
        "volatility": figure(volatilities.to_frame(), pl.first().median()),
        "fourfold_moves": sum(int(one.days["fourfold"].sum()) for one in trials),
        "coverage": figure(predicted, pl.col("fair_value").is_not_null().mean()),
        "in_range": figure(predicted.filter(_IS_VALUED), _IS_IN_RANGE.mean()),
        "estimate_error": figure(estimated, _error("fair_value").mean()),
        "estimate_in_range": figure(estimated, _IS_IN_RANGE.mean()),
    }


def by_period(predicted: pl.DataFrame) -> pl.DataFrame:
    """The errors in each year, then over all of them."""
    years = _errors(predicted, pl.col("sold_on").dt.year().cast(pl.String).alias("period"))
    return pl.concat([years, _errors(predicted.with_columns(period=pl.lit("all")), "period")])


def by_grade(predicted: pl.DataFrame) -> pl.DataFrame:
    errors = _errors(predicted, "grader", "grade")
    return errors.select(graded_name().alias("grade"), pl.exclude("grader", "grade"))


def by_confidence(predicted: pl.DataFrame) -> pl.DataFrame:
    """The errors in each band of 20 points of confidence."""
    low = (pl.col("confidence_score") // 20 * 20).clip(0, 80).cast(pl.Int64)
    band = pl.format("{}-{}", low, low + 20).alias("confidence")
    return _errors(predicted.filter(_IS_VALUED), band).drop("coverage")


def by_fifth(predicted: pl.DataFrame) -> pl.DataFrame:
    """The errors in each fifth of the sales, from the least confident values to the most."""
    valued = predicted.filter(_IS_VALUED).drop_nulls("mean_of_3")
    fifth = (pl.col("confidence_score").rank("min") - 1) * 5 // pl.len() + 1
    return _errors(valued.with_columns(fifth=fifth), "fifth").drop("coverage")


def by_set(trials: Sequence[Trial]) -> pl.DataFrame:
    """Each set's index beside the repeat-sales index, over the months that have enough pairs."""
    return pl.concat(map(_beside_repeat_sales, sorted(trials, key=lambda one: -one.sales)))


def _beside_repeat_sales(one: Trial) -> pl.DataFrame:
    """A repeat-sales index takes no account of worth, so drift is judged with equal weights."""
    months = (
        one.days.with_columns(pl.col("change", "mean_change").cum_sum())
        .group_by(month=pl.col("as_of_date").dt.month_start())
        .agg(one_of_each=pl.mean("change"), equal=pl.mean("mean_change"))
        .join(one.repeat_sales.filter(pl.col("pairs") >= _FEWEST_PAIRS_A_MONTH), "month")
        .sort("month")
    )
    one_of_each, equal, theirs = map(pl.col, ["one_of_each", "equal", "log_level"])
    span = (pl.last("month") - pl.first("month")).dt.total_days() / 365.25
    return (
        months.select(
            set=pl.lit(one.set_name),
            sales=one.sales,
            volatility=pl.lit(_volatility(one.days), pl.Float64),
            months=pl.len(),
            growth=(one_of_each.last() - one_of_each.first()) / span,
            equal_growth=(equal.last() - equal.first()) / span,
            repeat_sales_growth=(theirs.last() - theirs.first()) / span,
            correlation=pl.corr(equal.diff(), theirs.diff()),
        )
        .with_columns(drift=pl.col("equal_growth") - pl.col("repeat_sales_growth"))
        .fill_nan(None)
    )


def _volatility(days: pl.DataFrame) -> float | None:
    calm = days.filter(pl.col("as_of_date") >= _CALM_SINCE)
    found: float | None = calm.select(pl.std("change") * sqrt(365)).item()
    return found


def _error(*predictions: str) -> pl.Expr:
    return (pl.col(*predictions) / pl.col("price")).log().abs()


def _errors(predicted: pl.DataFrame, *groups: pl.Expr | str) -> pl.DataFrame:
    """Of the sales that have baselines. Errors are all over the same: those that had a value."""
    errors = (
        predicted.drop_nulls("mean_of_3")
        .group_by(groups)
        .agg(
            pl.len().alias("sales"),
            _IS_VALUED.mean().alias("coverage"),
            _error("fair_value", *_BASELINES).filter(_IS_VALUED).mean(),
            in_range=_IS_IN_RANGE.filter(_IS_VALUED).mean(),
        )
    )
    ratio = (pl.col("fair_value") / pl.col("mean_of_3")).fill_nan(None)
    return errors.select(pl.exclude("in_range"), ratio.alias("ratio"), "in_range").sort(
        errors.columns[: len(groups)]
    )
