"""Fair values and confidence from sales. docs/fair-value.md gives the method and its errors.

An atom's value is its *level*, a robust average of its latest sales with the market's trend taken
out, plus today's trend.
"""

from collections.abc import Collection
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tcg_indices.domain.schemas import ATOM, FAIR_VALUE
from tcg_indices.markets.pricing.trend import Floats, biweight, follow

#: The fewest sales among which a wild one is outvoted.
MIN_SALES = 3
LONGEST_DROUGHT_DAYS = 3 * 365

_WINDOW = 30
_VOTERS = 7
_MEMORY = 1000
_FADING_PER_SALE = 0.03
_USUAL_SPREAD = 0.25
_USUAL_HALF_GRADE_PREMIUM = np.log(1.2)


def from_sales(
    sales: pl.DataFrame,
    printings: pl.DataFrame,
    first: date,
    last: date,
    half_grades: Collection[tuple[str, float]] = (),
) -> pl.DataFrame:
    """One set's fair values from `first` to `last`, each from the sales up to its day.

    `half_grades` names the (grader, grade) pairs that form atoms beside the whole grades.
    """
    sales = sales.filter(pl.col("sold_on") <= last, pl.col("price") > 0)
    if sales.is_empty() or first > last:
        return FAIR_VALUE.to_frame()
    sales = _in_order(sales)
    trend = follow(sales, printings, first)
    sales = sales.with_columns(adjusted=pl.col("log_price") - trend.at_sale)
    days = (
        _levels(_evidence(sales, half_grades), first, last)
        .with_columns(as_of_date=pl.date_ranges("since", "until"))
        .explode("as_of_date")
    )
    value = (pl.col("level") + trend.on(days["as_of_date"], days["series"])).exp()
    return days.select(
        "as_of_date",
        *ATOM,
        fair_value=value.round(2).clip(0.01),
        confidence_score=_confidence().round(1),
    ).sort("as_of_date", maintain_order=True)


def _in_order(sales: pl.DataFrame) -> pl.DataFrame:
    """Sales by day, in an order that owes nothing to the order of the rows."""
    # Steps of the golden ratio mix a day's prices, so that its "latest" are not its dearest.
    row = pl.int_range(pl.len())
    cheapest = pl.when(pl.struct("sold_on", *ATOM).is_first_distinct()).then(row).forward_fill()
    mixed = (row - cheapest) * 0.6180339887 % 1
    return (
        sales.select("sold_on", *ATOM, "price")
        .sort(pl.all())
        .sort("sold_on", *ATOM, mixed)
        .with_columns(
            log_price=pl.col("price").log(),
            series=pl.struct("printing_id", "grader", pl.col("grade").floor()).rank("dense") - 1,
        )
    )


def _evidence(sales: pl.DataFrame, half_grades: Collection[tuple[str, float]]) -> pl.DataFrame:
    """Each atom's sales. A half grade counts for the grade below, less its going premium."""
    adjusted, is_whole = pl.col("adjusted"), pl.col("grade") % 1 == 0
    whole_grade_price = pl.when(is_whole).then(adjusted).forward_fill().over("series")
    premium = (
        pl.col("premium")
        .rolling_median(51, min_samples=5)
        .over("grader", "grade")
        .fill_null(_USUAL_HALF_GRADE_PREMIUM)
    )
    whole = sales.with_columns(premium=adjusted - whole_grade_price).with_columns(
        adjusted=pl.when(is_whole).then(adjusted).otherwise(adjusted - premium),
        grade=pl.col("grade").floor(),
    )
    asked = pl.DataFrame(
        list(half_grades), schema={"grader": pl.String, "grade": pl.Float64}, orient="row"
    )
    half = sales.filter(~is_whole).join(asked, on=asked.columns, how="semi", maintain_order="left")
    return pl.concat([whole.drop("premium"), half]).sort(ATOM, maintain_order=True)


def _levels(evidence: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """An atom's level after each day with sales, and the days `since` and `until` it holds."""
    sold_on = pl.col("sold_on")
    spans = (
        evidence.with_row_index("row")
        .with_columns(
            count=pl.int_range(1, pl.len() + 1).over(ATOM),
            since=pl.max_horizontal(sold_on, first),
            until=pl.min_horizontal(
                sold_on.shift(-1).over(ATOM) - pl.duration(days=1),
                sold_on + pl.duration(days=LONGEST_DROUGHT_DAYS),
                last,
            ),
        )
        .filter(pl.col("count") >= MIN_SALES, pl.col("since") <= pl.col("until"))
    )
    # One row for each span and one column for each of its atom's sales, the latest first.
    back = np.arange(_WINDOW)
    count = spans["count"].to_numpy()[:, None]
    rows = spans["row"].to_numpy()[:, None] - np.minimum(back, count - 1)
    prices = evidence["adjusted"].to_numpy()[rows]
    days = evidence["sold_on"].to_physical().to_numpy()[rows]
    # A Kalman filter's weights on a random walk: a sale fades with both time and newer sales.
    fading = np.sqrt((days[:, :1] - days) * back / _MEMORY) + _FADING_PER_SALE * back
    weights = (back < count) * np.exp(-fading)
    level, support = _robust_mean(prices, weights, np.minimum(count, _VOTERS))
    # A distance stops at a doubling, and the usual spread counts as one more sale.
    distance = (weights * np.minimum(np.abs(prices - level), np.log(2))).sum(1)
    return spans.select(*ATOM, "series", "sold_on", "since", "until").with_columns(
        level=level[:, 0], support=support, spread=(distance + _USUAL_SPREAD) / (weights.sum(1) + 1)
    )


def _robust_mean(
    prices: Floats, weights: Floats, voters: NDArray[np.int64]
) -> tuple[Floats, Floats]:
    """Each row's mean and weight, without the prices far from its first `voters`' median."""
    votes = np.where(np.arange(_VOTERS) < voters, prices[:, :_VOTERS], np.inf)
    # The lower median is a real sale, so at least one sale keeps its weight.
    mean = np.take_along_axis(np.sort(votes), (voters - 1) // 2, axis=1)
    deviation = np.take_along_axis(np.sort(np.abs(votes - mean)), voters // 2, axis=1)
    # The closer the sales agree, the sooner one is wild: from 1.8 to 7.4 times the others.
    reach = np.minimum(0.6 + 8 * deviation, 2.0)
    for _ in range(2):
        kept = weights * biweight((prices - mean) / reach)
        mean = (kept * prices).sum(1, keepdims=True) / kept.sum(1, keepdims=True)
    return mean, kept.sum(1)


def _confidence() -> pl.Expr:
    """Falls as doubt grows: with few sales, with disagreement among them, and with time."""
    disagreement = (pl.col("spread") / _USUAL_SPREAD) ** 2
    drought = (pl.col("as_of_date") - pl.col("sold_on")).dt.total_days()
    doubt = (1 + disagreement) / pl.col("support") + disagreement / 5 + drought / 365
    return 100 / (1 + doubt)
