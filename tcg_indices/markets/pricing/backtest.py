"""How well the previous day's fair value predicts each sale, and how calm an index it makes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import sqrt
from typing import Annotated

import polars as pl

from tcg_indices.domain.atoms import RAW, graded_name
from tcg_indices.domain.calendar import split_by_years
from tcg_indices.domain.schemas import ATOM, Printings, Sales, Schema
from tcg_indices.domain.settings import NEWEST_METHOD
from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.flat_market import measure_drift
from tcg_indices.markets.pricing.pricer import PRICED_SALE, Pricer, with_range
from tcg_indices.markets.pricing.records import AUCTION
from tcg_indices.markets.pricing.repeat_sales import fit_monthly_index
from tcg_indices.markets.pricing.sale_types import classify_sales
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
#: A sale of an atom whose last sale was at least this dear, and this long ago.
DEAR, RARE_DAYS = 500, 90
_IS_DEAR_AND_RARE = (pl.col("last_sale") >= DEAR) & (
    pl.col("sold_on") - pl.col("last_sold_on") >= pl.duration(days=RARE_DAYS)
)
_IS_IN_RANGE = pl.col("price").is_between("low", "high")

#: Sales, each with the previous day's fair value and what simpler rules predicted, or nulls.
PREDICTIONS = Schema(
    {
        **PRICED_SALE,
        **dict.fromkeys(["low", "high", "rule_of_thumb", *_BASELINES], pl.Float64()),
        "is_auction": pl.Boolean(),
        "last_sold_on": pl.Date(),
    }
)
Predictions = Annotated[pl.DataFrame, PREDICTIONS]


@dataclass(frozen=True)
class Backtest:
    """How well one set's fair values predicted its sales."""

    set_name: str
    sales: int
    #: Each sale that is raw or in grades 7 to 10.
    predictions: Predictions
    #: By day: the log `change` of an index of one of each atom, the `mean_change` of its values
    #: in logs, and their `fourfold` moves.
    days: pl.DataFrame
    #: By `month`: the `log_level` of the repeat-sales index, and its number of `pairs`.
    repeat_sales: pl.DataFrame
    flat_market_drift: float | None


def backtest_set(sales: Sales, printings: Printings, method: int = NEWEST_METHOD) -> Backtest:
    """Replay one set's sales day by day, and compare each with the previous day's fair value.

    `sales` must have at least one row, and all must have a price.
    """
    pricer = Pricer(sales, printings, State(method))
    first, last = pricer.sales["sold_on"][0], pricer.sales["sold_on"][-1]
    yearly, eve = [], None
    for span in split_by_years(first, last):
        values = pricer.quotes(*span, QuoteRequest()).filter(_IS_TESTED)
        yearly.append(_measure_daily_changes(values if eve is None else pl.concat([eve, values])))
        eve = values.filter(as_of_date=span[1])
    days, tested = pl.concat(yearly), sales.filter(_IS_TESTED)
    forecasts = with_range(pricer.forecasts().filter(_IS_TESTED))
    return Backtest(
        printings["set_name"][0],
        sales.height,
        _with_rule_of_thumb(_with_baselines(forecasts, tested), days),
        days,
        fit_monthly_index(tested),
        measure_drift(sales, printings, method),
    )


def _with_baselines(forecasts: pl.DataFrame, sales: Sales) -> pl.DataFrame:
    """Add `is_auction`, and three simple predictions from the atom's sales on earlier days.

    They are `last_sale` (with `last_sold_on`), `mean_of_3` and `median_of_7`.
    """
    baselines = sales.sort("sold_on", maintain_order=True).select(
        *ATOM,
        "sold_on",
        last_sold_on="sold_on",
        **{name: baseline.over(ATOM) for name, baseline in _BASELINES.items()},
    )
    return (
        forecasts.with_columns(is_auction=classify_sales(forecasts) == AUCTION)
        .drop("sale_id", "venue", "sale_type", strict=False)
        .join_asof(
            baselines, on="sold_on", by=ATOM, allow_exact_matches=False, check_sortedness=False
        )
    )


def _with_rule_of_thumb(predictions: pl.DataFrame, days: pl.DataFrame) -> Predictions:
    """Add `rule_of_thumb`: the atom's last sale price, scaled by the set's index since then.

    The index is taken up to the day before the sale that is being predicted.
    """
    levels = pl.lit(pl.concat([pl.Series([0.0]), days["change"].cum_sum()]))
    dates, sold_on = pl.lit(days["as_of_date"]), pl.col("sold_on")
    on_the_eve = levels.gather(dates.search_sorted(sold_on, "left"))
    then = levels.gather(dates.search_sorted(pl.col("last_sold_on").fill_null(sold_on), "right"))
    return predictions.with_columns(rule_of_thumb=pl.col("last_sale") * (on_the_eve - then).exp())


def _measure_daily_changes(values: pl.DataFrame) -> pl.DataFrame:
    """Return, by day, how the fair values moved since the day before, in logs.

    `change` is of their sum, `mean_change` is their mean move, and `fourfold` counts the values
    that rose or fell by a factor of four or more.
    """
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


def compute_headline(backtests: Sequence[Backtest]) -> dict[str, float | None]:
    """Return the main figures of all sets' backtests: errors, coverage, volatility and more.

    A figure is None if there are no sales to measure it on.
    """
    predicted = pl.concat(backtest.predictions for backtest in backtests)
    estimated, is_above = predicted.filter("is_estimate"), pl.col("price") > pl.col("high")
    largest = sorted(backtests, key=lambda backtest: -backtest.sales)[:_LARGEST_SETS]
    volatilities = pl.Series(
        [_measure_volatility(backtest.days) for backtest in largest], dtype=pl.Float64
    )
    drifts = pl.DataFrame(
        [(backtest.flat_market_drift, backtest.sales) for backtest in backtests],
        {"drift": pl.Float64, "sales": pl.Int64},
        orient="row",
    ).drop_nulls()
    return {
        **measure_errors(predicted, "fair_value"),
        "dear_and_rare_above_high": _evaluate(predicted.filter(_IS_DEAR_AND_RARE), is_above.mean()),
        "flat_market": _evaluate(
            drifts, (pl.col("drift").dot("sales") / pl.sum("sales")).exp() - 1
        ),
        "volatility": _evaluate(volatilities.to_frame(), pl.first().median()),
        "fourfold_moves": sum(int(backtest.days["fourfold"].sum()) for backtest in backtests),
        "coverage": _evaluate(predicted, pl.col("fair_value").is_not_null().mean()),
        "in_range": _evaluate(predicted.filter(_IS_VALUED), _IS_IN_RANGE.mean()),
        "estimate_error": _evaluate(estimated, _error("fair_value").mean()),
        "estimate_in_range": _evaluate(estimated, _IS_IN_RANGE.mean()),
    }


def measure_errors(predicted: Predictions, prediction: str) -> dict[str, float | None]:
    """Measure how far the column `prediction` is from the prices paid, as named figures.

    Three are its error relative to the mean of the last three sales. The others are its bias and
    error on expensive cards that seldom sell, and the number of those sales.
    """
    compared = predicted.filter(_IS_VALUED).drop_nulls("mean_of_3")
    ratio = _error(prediction).sum() / _error("mean_of_3").sum()
    boom = compared.filter(pl.col("sold_on").dt.year().is_in(_BOOM))
    rare, miss = predicted.filter(_IS_DEAR_AND_RARE), (pl.col("price") / pl.col(prediction)).log()
    return {
        "error_ratio_on_auctions": _evaluate(compared.filter("is_auction"), ratio),
        "error_ratio": _evaluate(compared, ratio),
        "error_ratio_in_boom": _evaluate(boom, ratio),
        "dear_and_rare_sales": rare.height,
        "dear_and_rare_bias": _evaluate(rare, miss.mean()),
        "dear_and_rare_error": _evaluate(rare, miss.abs().mean()),
    }


def _evaluate(rows: pl.DataFrame, measure: pl.Expr) -> float | None:
    """Evaluate an aggregate over the rows as one number, or None if it is null or NaN."""
    figure: float | None = rows.select(measure.fill_nan(None)).item()
    return figure


def compare_by_period(predicted: Predictions) -> pl.DataFrame:
    """Tabulate each predictor's mean error by year of sale, with a last row for `all` years."""
    years = _tabulate_errors(predicted, pl.col("sold_on").dt.year().cast(pl.String).alias("period"))
    return pl.concat(
        [years, _tabulate_errors(predicted.with_columns(period=pl.lit("all")), "period")]
    )


def compare_by_grade(predicted: Predictions) -> pl.DataFrame:
    """Tabulate each predictor's mean error by grader and grade, such as `PSA 9`."""
    errors = _tabulate_errors(predicted, "grader", "grade")
    return errors.select(graded_name().alias("grade"), pl.exclude("grader", "grade"))


def compare_by_confidence(predicted: Predictions) -> pl.DataFrame:
    """Tabulate each predictor's mean error by the fair value's confidence, in bands of 20."""
    low = (pl.col("confidence_score") // 20 * 20).clip(0, 80).cast(pl.Int64)
    band = pl.format("{}-{}", low, low + 20).alias("confidence")
    return _tabulate_errors(predicted.filter(_IS_VALUED), band).drop("coverage")


def compare_by_fifth(predicted: Predictions) -> pl.DataFrame:
    """Tabulate each predictor's mean error by fifths of the sales, least confident first."""
    valued = predicted.filter(_IS_VALUED).drop_nulls("mean_of_3")
    fifth = (pl.col("confidence_score").rank("min") - 1) * 5 // pl.len() + 1
    return _tabulate_errors(valued.with_columns(fifth=fifth), "fifth").drop("coverage")


def compare_by_set(backtests: Sequence[Backtest]) -> pl.DataFrame:
    """Compare each set's fair-value index with its repeat-sales index, most sales first.

    A row has the set's volatility, both yearly growth rates, their correlation and their `drift`.
    """
    return pl.concat(
        map(_compare_with_repeat_sales, sorted(backtests, key=lambda backtest: -backtest.sales))
    )


def _compare_with_repeat_sales(backtest: Backtest) -> pl.DataFrame:
    """Return one row that compares a set's fair-value index with its repeat-sales index.

    Only months with 20 pairs of sales or more count. `drift` is the gap in yearly growth, with
    atoms weighted equally as repeat sales weight them.
    """
    months = (
        backtest.days.with_columns(pl.col("change", "mean_change").cum_sum())
        .group_by(month=pl.col("as_of_date").dt.month_start())
        .agg(one_of_each=pl.mean("change"), equal=pl.mean("mean_change"))
        .join(backtest.repeat_sales.filter(pl.col("pairs") >= _FEWEST_PAIRS_A_MONTH), "month")
        .sort("month")
    )
    one_of_each, equal, repeat_sales = map(pl.col, ["one_of_each", "equal", "log_level"])
    span = (pl.last("month") - pl.first("month")).dt.total_days() / 365.25
    return (
        months.select(
            set=pl.lit(backtest.set_name),
            sales=backtest.sales,
            volatility=pl.lit(_measure_volatility(backtest.days), pl.Float64),
            months=pl.len(),
            growth=(one_of_each.last() - one_of_each.first()) / span,
            equal_growth=(equal.last() - equal.first()) / span,
            repeat_sales_growth=(repeat_sales.last() - repeat_sales.first()) / span,
            correlation=pl.corr(equal.diff(), repeat_sales.diff()),
        )
        .with_columns(drift=pl.col("equal_growth") - pl.col("repeat_sales_growth"))
        .fill_nan(None)
    )


def _measure_volatility(days: pl.DataFrame) -> float | None:
    """Return the annualised volatility of the daily `change` since 2022, or None without data."""
    return _evaluate(days.filter(pl.col("as_of_date") >= _CALM_SINCE), pl.std("change") * sqrt(365))


def _error(*predictions: str) -> pl.Expr:
    """Return the absolute log ratio of each of these columns to the price paid."""
    return (pl.col(*predictions) / pl.col("price")).log().abs()


def _tabulate_errors(predicted: Predictions, *groups: pl.Expr | str) -> pl.DataFrame:
    """Return, for each group, the mean absolute log error of each predictor of sale prices.

    All are measured on the same sales: those with a fair value and three earlier sales. A row also
    has `sales`, `coverage`, `in_range`, and the `ratio` of our error to that of `mean_of_3`.
    """
    errors = (
        predicted.drop_nulls("mean_of_3")
        .group_by(groups)
        .agg(
            pl.len().alias("sales"),
            _IS_VALUED.mean().alias("coverage"),
            _error("fair_value", "rule_of_thumb", *_BASELINES).filter(_IS_VALUED).mean(),
            in_range=_IS_IN_RANGE.filter(_IS_VALUED).mean(),
        )
    )
    ratio = (pl.col("fair_value") / pl.col("mean_of_3")).fill_nan(None)
    return errors.select(pl.exclude("in_range"), ratio.alias("ratio"), "in_range").sort(
        errors.columns[: len(groups)]
    )
