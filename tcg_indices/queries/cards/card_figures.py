"""Works out a card page's figures: the grade to open on, changes, and how a price compares."""

import math
from datetime import date

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.queries.cards.card_values import JudgedSales, Values
from tcg_indices.queries.indices.returns import PERIODS, compute_returns
from tcg_indices.queries.reader import Reader, Row

#: Nine in ten of Student's t with four degrees of freedom lie below this.
_NINTH_DECILE = 1.5332


def choose_busiest_grades(reader: Reader, grades: Values) -> Values:
    """Keep one row of each printing: the grade that has sold most often, of those with a value.

    Where none has sold, a value of the grade's own comes before an estimate, and then row order.
    """
    counts = reader.inputs.census.select(*ATOM, times_sold="sales")
    counts = counts.filter(pl.col("printing_id").is_in(grades["printing_id"].implode()))
    best_first = grades.join(counts, ATOM, "left", maintain_order="left").sort(
        pl.col("fair_value").is_null(),
        -pl.col("times_sold").fill_null(0),
        pl.col("basis") == "estimate",
        maintain_order=True,
    )
    return best_first.filter(pl.col("printing_id").is_first_distinct()).drop("times_sold")


def values_are_auction_prices(reader: Reader, sold: JudgedSales, grades: Values) -> bool:
    """Tell whether a card's fair values are adjusted down from fixed-price sales to auction level.

    They are if sales set them, the sales have types, and the home uses fair-value method 3 or
    later.
    """
    has_types = sold["sale_type"].count() > 0 and (grades["basis"] == "sales").any()
    return has_types and reader.inputs.manifest.fair_value_method >= 3


def compute_changes(history: Values, sold: JudgedSales, end: date) -> list[Row]:
    """Return the `change` in one grade's fair value over each standard period that ends on `end`.

    A period with no newer value is left out. `sales` counts the period's sales that were not set
    aside, and is None if the values do not come from sales.
    """
    levels = history.select("as_of_date", value="fair_value")
    changes = compute_returns(levels, end, [period for period in PERIODS if period != "all"])
    sale_days = sold.filter(pl.col("set_aside").is_null())["sold_on"]
    is_from_sales = (history["basis"] == "sales").any()
    return [
        {
            "period": PERIODS[period],
            "change": change,
            "sales": sale_days.is_between(first, last, "right").sum() if is_from_sales else None,
        }
        for period, first, last, change in changes[
            "period", "from_date", "to_date", "change"
        ].rows()
        if last > first
    ]


def estimate_share_below(price: float, fair_value: float, high: float) -> float:
    """Estimate the share of next sales that would fetch less than a price.

    A sale's log distance from the value follows Student's t with four degrees of freedom, scaled so
    that nine sales in ten are below `high`. Real sales have such tails.
    """
    t = _NINTH_DECILE * (math.log(price) - math.log(fair_value)) / math.log(high / fair_value)
    sine = t / math.hypot(t, 2)
    return 0.5 + sine * (3 - sine**2) / 4
