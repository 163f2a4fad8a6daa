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
from tcg_indices.markets.pricing.flat_market import measure_drift
from tcg_indices.markets.pricing.pricer import Pricer, with_range
from tcg_indices.markets.pricing.records import AUCTION
from tcg_indices.markets.pricing.repeat_sales import monthly_index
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


@dataclass(frozen=True)
class Backtest:
    """How one set's fair values did."""

    set_name: str
    sales: int
    #: Each sale in grades 7 to 10, or raw, with the day before's quote and baselines, or nulls.
    predictions: pl.DataFrame
    #: By day: the log `change` of an index of one of each atom, the `mean_change` of its values
    #: in logs, and their `fourfold` moves.
    days: pl.DataFrame
    repeat_sales: pl.DataFrame
    flat_market_drift: float | None


def backtest_set(sales: Sales, printings: Printings, method: int = NEWEST_METHOD) -> Backtest:
    """Price one set day by day. `sales` has at least one row, and all have a price."""
    pricer = Pricer(sales, printings, State(method))
    first, last = pricer.sales["sold_on"][0], pricer.sales["sold_on"][-1]
    yearly, eve = [], None
    for span in years(first, last):
        values = pricer.quotes(*span, Asked()).filter(_IS_TESTED)
        yearly.append(_index_days(values if eve is None else pl.concat([eve, values])))
        eve = values.filter(as_of_date=span[1])
    days, tested = pl.concat(yearly), sales.filter(_IS_TESTED)
    forecasts = with_range(pricer.forecasts().filter(_IS_TESTED))
    return Backtest(
        printings["set_name"][0],
        sales.height,
        _with_rule_of_thumb(_with_baselines(forecasts, tested), days),
        days,
        monthly_index(tested),
        measure_drift(sales, printings, method),
    )


def _with_baselines(forecasts: pl.DataFrame, sales: Sales) -> pl.DataFrame:
    """Add `is_auction`, and what the atom's sales on earlier days predict. The mean takes three."""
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


def _with_rule_of_thumb(predictions: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """Add the trade's `rule_of_thumb`: the last sale, moved by the set's index up to the eve."""
    levels = pl.lit(pl.concat([pl.Series([0.0]), days["change"].cum_sum()]))
    dates, sold_on = pl.lit(days["as_of_date"]), pl.col("sold_on")
    on_the_eve = levels.gather(dates.search_sorted(sold_on, "left"))
    then = levels.gather(dates.search_sorted(pl.col("last_sold_on").fill_null(sold_on), "right"))
    return predictions.with_columns(rule_of_thumb=pl.col("last_sale") * (on_the_eve - then).exp())


def _index_days(values: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of `Backtest.days` that these daily values give."""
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


def headline(backtests: Sequence[Backtest]) -> dict[str, float | None]:
    """Return the fair values' main figures. One is None where the sales do not reach it."""
    predicted = pl.concat(one.predictions for one in backtests)
    estimated, is_above = predicted.filter("is_estimate"), pl.col("price") > pl.col("high")
    largest = sorted(backtests, key=lambda one: -one.sales)[:_LARGEST_SETS]
    volatilities = pl.Series([_volatility(one.days) for one in largest], dtype=pl.Float64)
    drifts = pl.DataFrame(
        [(one.flat_market_drift, one.sales) for one in backtests],
        {"drift": pl.Float64, "sales": pl.Int64},
        orient="row",
    ).drop_nulls()
    return {
        **measure_errors(predicted, "fair_value"),
        "dear_and_rare_above_high": _figure(predicted.filter(_IS_DEAR_AND_RARE), is_above.mean()),
        "flat_market": _figure(drifts, (pl.col("drift").dot("sales") / pl.sum("sales")).exp() - 1),
        "volatility": _figure(volatilities.to_frame(), pl.first().median()),
        "fourfold_moves": sum(int(one.days["fourfold"].sum()) for one in backtests),
        "coverage": _figure(predicted, pl.col("fair_value").is_not_null().mean()),
        "in_range": _figure(predicted.filter(_IS_VALUED), _IS_IN_RANGE.mean()),
        "estimate_error": _figure(estimated, _error("fair_value").mean()),
        "estimate_in_range": _figure(estimated, _IS_IN_RANGE.mean()),
    }


def measure_errors(predicted: pl.DataFrame, prediction: str) -> dict[str, float | None]:
    """Return the figures by which `fair_value` and `rule_of_thumb` are compared, for either."""
    compared = predicted.filter(_IS_VALUED).drop_nulls("mean_of_3")
    ratio = _error(prediction).sum() / _error("mean_of_3").sum()
    boom = compared.filter(pl.col("sold_on").dt.year().is_in(_BOOM))
    rare, miss = predicted.filter(_IS_DEAR_AND_RARE), (pl.col("price") / pl.col(prediction)).log()
    return {
        "error_ratio_on_auctions": _figure(compared.filter("is_auction"), ratio),
        "error_ratio": _figure(compared, ratio),
        "error_ratio_in_boom": _figure(boom, ratio),
        "dear_and_rare_sales": rare.height,
        "dear_and_rare_bias": _figure(rare, miss.mean()),
        "dear_and_rare_error": _figure(rare, miss.abs().mean()),
    }


def _figure(rows: pl.DataFrame, measure: pl.Expr) -> float | None:
    """Evaluate an aggregate over the rows as one number, or None if it is null or NaN."""
    figure: float | None = rows.select(measure.fill_nan(None)).item()
    return figure


def by_period(predicted: pl.DataFrame) -> pl.DataFrame:
    """Return the errors in each year, then over all of them."""
    years = _errors(predicted, pl.col("sold_on").dt.year().cast(pl.String).alias("period"))
    return pl.concat([years, _errors(predicted.with_columns(period=pl.lit("all")), "period")])


def by_grade(predicted: pl.DataFrame) -> pl.DataFrame:
    """Return the errors in each grader's grade."""
    errors = _errors(predicted, "grader", "grade")
    return errors.select(graded_name().alias("grade"), pl.exclude("grader", "grade"))


def by_confidence(predicted: pl.DataFrame) -> pl.DataFrame:
    """Return the errors in each band of 20 points of confidence."""
    low = (pl.col("confidence_score") // 20 * 20).clip(0, 80).cast(pl.Int64)
    band = pl.format("{}-{}", low, low + 20).alias("confidence")
    return _errors(predicted.filter(_IS_VALUED), band).drop("coverage")


def by_fifth(predicted: pl.DataFrame) -> pl.DataFrame:
    """Return the errors in each fifth of the sales, from the least confident to the most."""
    valued = predicted.filter(_IS_VALUED).drop_nulls("mean_of_3")
    fifth = (pl.col("confidence_score").rank("min") - 1) * 5 // pl.len() + 1
    return _errors(valued.with_columns(fifth=fifth), "fifth").drop("coverage")


def by_set(backtests: Sequence[Backtest]) -> pl.DataFrame:
    """Return each set's index beside its repeat-sales index, over months with enough pairs."""
    return pl.concat(map(_beside_repeat_sales, sorted(backtests, key=lambda one: -one.sales)))


def _beside_repeat_sales(one: Backtest) -> pl.DataFrame:
    """Return one set's row. Drift is judged with equal weights, which repeat sales have too."""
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
    """Return the yearly volatility of the index's daily changes since the boom."""
    return _figure(days.filter(pl.col("as_of_date") >= _CALM_SINCE), pl.std("change") * sqrt(365))


def _error(*predictions: str) -> pl.Expr:
    """Return the absolute log ratio of each of these columns to the price paid."""
    return (pl.col(*predictions) / pl.col("price")).log().abs()


def _errors(predicted: pl.DataFrame, *groups: pl.Expr | str) -> pl.DataFrame:
    """Return each group's errors, all over the same sales: those with a value and baselines."""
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
