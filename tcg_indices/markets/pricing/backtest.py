"""How well the previous day's fair value predicts each sale, beside simple baselines."""

from datetime import date

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.markets.pricing.fair_value import MIN_SALES, from_sales

GRADES = (7.0, 8.0, 9.0, 10.0)
_BASELINES = {
    "last_sale": pl.col("price"),
    "mean_of_3": pl.col("price").rolling_mean(3),
    "median_of_7": pl.col("price").rolling_median(7, min_samples=1),
}


def predictions(sales: pl.DataFrame, printings: pl.DataFrame) -> pl.DataFrame:
    """One set's sales in grades 7 to 10 that follow three on earlier days, with each prediction.

    `fair_value` and `confidence_score` are null where the atom had no value the day before.
    """
    sales = sales.filter(pl.col("price") > 0)
    graded = sales.filter(pl.col("grade").is_in(GRADES)).sort("sold_on", maintain_order=True)
    known = (
        graded.select(
            *ATOM,
            as_of_date="sold_on",
            count=pl.int_range(1, pl.len() + 1).over(ATOM),
            **{name: baseline.over(ATOM) for name, baseline in _BASELINES.items()},
        )
        .filter(pl.col("count") >= MIN_SALES)
        .drop("count")
    )
    return (
        graded.select("sold_on", *ATOM, "price", as_of_date=pl.col("sold_on").dt.offset_by("-1d"))
        .join_asof(known, on="as_of_date", by=ATOM, check_sortedness=False)
        .drop_nulls("last_sale")
        .join(whole_history(sales, printings), on=["as_of_date", *ATOM], how="left")
        .drop("as_of_date")
    )


def whole_history(sales: pl.DataFrame, printings: pl.DataFrame) -> pl.DataFrame:
    last = sales.select(pl.col("sold_on").max()).item() or date.min
    return from_sales(sales, printings, date.min, last)


def by_period(predicted: pl.DataFrame) -> pl.DataFrame:
    """The errors in each year, then over all of them."""
    years = _errors(predicted, pl.col("sold_on").dt.year().cast(pl.String).alias("period"))
    return pl.concat([years, _errors(predicted.with_columns(period=pl.lit("all")), "period")])


def by_confidence(predicted: pl.DataFrame) -> pl.DataFrame:
    """The errors in each band of 20 points of confidence."""
    low = (pl.col("confidence_score") // 20 * 20).clip(0, 80).cast(pl.Int64)
    band = pl.format("{}-{}", low, low + 20).alias("confidence")
    return _errors(predicted.drop_nulls("fair_value"), band).drop("coverage")


def _errors(predicted: pl.DataFrame, group: pl.Expr | str) -> pl.DataFrame:
    """Mean absolute log ratios, all over the same sales: those that had a fair value."""
    valued = pl.col("fair_value").is_not_null()
    error = (pl.col("fair_value", *_BASELINES) / pl.col("price")).log().abs()
    errors = predicted.group_by(group).agg(
        pl.len().alias("sales"), valued.mean().alias("coverage"), error.filter(valued).mean()
    )
    ratio = (pl.col("fair_value") / pl.col("mean_of_3")).fill_nan(None)
    return errors.with_columns(ratio=ratio).sort(pl.first())
