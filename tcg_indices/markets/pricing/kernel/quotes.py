"""An atom's value on a day, with its confidence and its range."""

from math import exp, log

from tcg_indices.markets.pricing.kernel.compiling import jitable
from tcg_indices.markets.pricing.kernel.level import USUAL_SPREAD
from tcg_indices.markets.pricing.kernel.other_grades import YEAR
from tcg_indices.markets.pricing.kernel.trend import sum_trend
from tcg_indices.markets.pricing.kernel.weights import ORDINARY_PRICE
from tcg_indices.markets.pricing.methods import LONGEST_DROUGHT_DAYS, MIN_SALES
from tcg_indices.markets.pricing.records import SALES, Atom, Quote, Records, Submarket, Walk

#: Sales that disagree leave the doubt of this many sales, however many there are.
LASTING_DOUBT_SALES = 5

# The log of a range's width is a sum, whose terms were fitted to the misses of real sales.
WIDTH = -0.53
#: Times the log of the spread. It is under 1, since few sales tell the spread only roughly.
WIDTH_BY_SPREAD = 0.45
#: Over the support, for the error of the level itself.
WIDTH_OF_ONE_SALE = 0.5
#: Times the log of 1 + the years since a believed sale.
WIDTH_BY_AGE = 0.38
#: Times how far the price is below the ordinary one, since postage and whim count for more there.
WIDTH_BY_CHEAPNESS = 0.18
#: That distance counts up to a factor of 20.
FURTHEST_FROM_ORDINARY = 3.0
#: Times the log of the set's pace, since a moving market is harder to follow.
WIDTH_BY_PACE = 0.04

#: The share of sales that should fall outside their range.
OUTSIDE = 0.2
#: By basis, how fast a set corrects its ranges. Estimates meet fewer sales, and so learn faster.
WIDENING_PER_SALE = (0.0, 0.01, 0.02)
#: Fixed or wildly wrong prices would otherwise shrink or grow the ranges without end.
LEAST_WIDENING, MOST_WIDENING = -1.5, 1.0


@jitable
def has_value(atom: Atom, day: int) -> bool:
    """Tell whether an atom has a value of its own: three sales, the last within three years."""
    return atom.sales >= MIN_SALES and day - atom.last_sold <= LONGEST_DROUGHT_DAYS


@jitable
def quote_value(
    quote: Quote, atom: Atom, walks: Records[Walk], market: Submarket, day: int
) -> None:
    """Fill `quote` with the fair value, confidence and range that an atom's own sales give."""
    years = (day - atom.last_believed) / YEAR
    disagreement = (atom.spread / USUAL_SPREAD) ** 2
    doubt = (1 + disagreement) / atom.support + disagreement / LASTING_DOUBT_SALES + years
    quote.basis, quote.confidence = SALES, 100 / (1 + doubt)
    quote.price = atom.level + sum_trend(atom, walks)
    quote.fair_value = exp(quote.price)
    quote.width = exp(
        WIDTH
        + WIDTH_BY_SPREAD * log(atom.spread)
        + WIDTH_OF_ONE_SALE / max(atom.support, 1.0)
        + WIDTH_BY_AGE * log(1 + years)
        + WIDTH_BY_CHEAPNESS * min(max(ORDINARY_PRICE - quote.price, 0.0), FURTHEST_FROM_ORDINARY)
        + WIDTH_BY_PACE * log(market.pace)
        + market.widening[SALES]
    )


@jitable
def calibrate_ranges(market: Submarket, quote: Quote, paid: float) -> None:
    """Widen the market's price ranges if `paid` is outside the quote's, else narrow them.

    The steps are sized so that four sales in five end up inside their range.
    """
    outside = 1.0 if abs(paid - quote.price) > quote.width else 0.0
    widening = market.widening[quote.basis] + WIDENING_PER_SALE[quote.basis] * (outside - OUTSIDE)
    market.widening[quote.basis] = max(min(widening, MOST_WIDENING), LEAST_WIDENING)
