"""An atom's price on a day, with its confidence and its range."""

from math import exp, log

from tcg_indices.markets.pricing.kernel.compiling import part
from tcg_indices.markets.pricing.kernel.level import USUAL_SPREAD
from tcg_indices.markets.pricing.kernel.trend import trend
from tcg_indices.markets.pricing.methods import LONGEST_DROUGHT_DAYS, MIN_SALES
from tcg_indices.markets.pricing.records import (
    ESTIMATE,
    NO_BASIS,
    NONE,
    SALES,
    TOP_GRADE,
    Arrays,
    Record,
    Records,
)

#: Below about $55, the cheaper a card is, the wider its prices range.
_ORDINARY_PRICE = 4.0
_OUTSIDE = 0.2
_WIDENING_PER_SALE = (0.0, 0.01, 0.02)


@part
def has_value(atom: Record, day: int) -> bool:
    return bool(atom.sales >= MIN_SALES and day - atom.last_sold <= LONGEST_DROUGHT_DAYS)


@part
def value(quote: Record, atom: Record, walks: Records, market: Record, day: int) -> None:
    years = (day - atom.last_believed) / 365
    disagreement = (atom.spread / USUAL_SPREAD) ** 2
    doubt = (1 + disagreement) / atom.support + disagreement / 5 + years
    quote.basis, quote.confidence = SALES, 100 / (1 + doubt)
    quote.price = atom.level + trend(atom, walks)
    quote.fair_value = exp(quote.price)
    quote.width = exp(
        -0.53
        + 0.45 * log(atom.spread)
        + 0.5 / max(atom.support, 1.0)
        + 0.38 * log(1 + years)
        + 0.18 * min(max(_ORDINARY_PRICE - quote.price, 0.0), 3.0)
        + 0.04 * log(market.pace)
        + market.widening[SALES]
    )


@part
def estimate(
    quote: Record,
    implied: tuple[float, float],
    number: int,
    grade: int,
    known: Arrays,
    market: Record,
    day: int,
) -> None:
    """The price that the other grades imply, averaged with whatever sales the atom has."""
    weight = implied[1] / (1 + 0.1 * implied[1])
    total = weight * implied[0]
    if number != NONE and known.atoms[number].support > 0:
        atom = known.atoms[number]
        own = 1 / (0.2 / atom.support + 0.2 * (day - atom.last_believed) / 365)
        total += own * (atom.own_level + trend(atom, known.walks))
        weight += own
    if weight == 0:
        quote.basis = NO_BASIS
        return
    quote.basis, quote.price = ESTIMATE, total / weight
    quote.fair_value, quote.confidence = exp(quote.price), 100 / (3 + 10 / weight)
    quote.width = exp(
        -0.15
        - 0.28 * log(weight)
        + 0.15 * min(abs(quote.price - _ORDINARY_PRICE), 3.0)
        + (0.2 if grade == TOP_GRADE else 0.0)
        + market.widening[ESTIMATE]
    )


@part
def calibrate(market: Record, quote: Record, price: float) -> None:
    """Widen the set's ranges after a sale outside its own, and narrow them after one inside."""
    outside = 1.0 if abs(price - quote.price) > quote.width else 0.0
    change = _WIDENING_PER_SALE[quote.basis] * (outside - _OUTSIDE)
    market.widening[quote.basis] = max(min(market.widening[quote.basis] + change, 1.0), -1.5)
