"""The price of a grade that has too few sales for a value, drawn from the card's other grades."""

from math import exp, inf, log

from tcg_indices.markets.pricing.kernel.compiling import jitable
from tcg_indices.markets.pricing.kernel.other_grades import CARD_VARIANCE, YEAR, imply_price
from tcg_indices.markets.pricing.kernel.quotes import FURTHEST_FROM_ORDINARY, has_value
from tcg_indices.markets.pricing.kernel.trend import sum_trend
from tcg_indices.markets.pricing.kernel.weights import ORDINARY_PRICE, scale_by_dearness
from tcg_indices.markets.pricing.methods import Method
from tcg_indices.markets.pricing.records import (
    ESTIMATE,
    NO_BASIS,
    NONE,
    TOP_GRADE,
    Arrays,
    Atom,
    Quote,
)

#: The variance of the grade's own level: from one sale, which nothing confirms, and for each year.
VARIANCE_OF_A_SALE, VARIANCE_PER_YEAR = 0.2, 0.2
#: These keep an estimate's confidence under 34, below that of a value from three recent sales.
LEAST_DOUBT, DOUBT_PER_VARIANCE = 3, 10

# The log of a range's width is a sum, whose terms were fitted to the misses of real sales.
WIDTH = -0.15
#: Times the log of the estimate's variance.
WIDTH_BY_VARIANCE = 0.28
#: Times how far the price is from the ordinary one, for which the set's steps hold best.
WIDTH_BY_DISTANCE = 0.15
#: The step to the top grade differs most from card to card.
WIDTH_OF_TOP_GRADE = 0.2


@jitable
def quote_estimate(
    quote: Quote, model: Arrays, like: Atom, grade: float, day: int, method: Method
) -> None:
    """Fill `quote` with a grade's estimated price, which is at most that of any higher grade.

    `like` is any atom of the card. A half grade takes the price of the whole grade below, plus a
    premium. If the card has never sold, the quote gets NO_BASIS.
    """
    whole_grade = int(grade)
    price, weight = _price_whole_grade(model, like.card, whole_grade, day, method)
    if weight == 0:
        quote.basis = NO_BASIS
        return
    if grade > whole_grade:
        price += max(model.grades[like.grader, whole_grade].half_premium, 0.0)
    price = min(price, _find_cheapest_above(model, like, grade, day, method))
    quote.basis, quote.price, quote.fair_value = ESTIMATE, price, exp(price)
    quote.confidence = 100 / (LEAST_DOUBT + DOUBT_PER_VARIANCE / weight)
    quote.width = exp(
        WIDTH
        - WIDTH_BY_VARIANCE * log(weight)
        + WIDTH_BY_DISTANCE * min(abs(price - ORDINARY_PRICE), FURTHEST_FROM_ORDINARY)
        + (WIDTH_OF_TOP_GRADE if grade == TOP_GRADE else 0.0)
        + model.markets[like.market].widening[ESTIMATE]
    )


@jitable
def _price_whole_grade(
    model: Arrays, card: int, grade: int, day: int, method: Method
) -> tuple[float, float]:
    """Return a whole grade's log price, and its weight, which is 0 if the card has never sold.

    It is the grade's own value if it has one. Else it is a weighted mean of its few sales and of
    the price that the card's other grades imply.
    """
    price, weight = imply_price(model, card, grade, day)
    weight /= 1 + CARD_VARIANCE * weight
    number: int = model.cards[card, grade]
    if number == NONE or model.atoms[number].support == 0:
        return price, weight
    atom = model.atoms[number]
    now, years = sum_trend(atom, model.walks), (day - atom.last_believed) / YEAR
    own_weight = 1 / (VARIANCE_OF_A_SALE / atom.support + VARIANCE_PER_YEAR * years)
    if has_value(atom, day):
        return atom.level + now, weight + own_weight
    share = scale_by_dearness(own_weight, method.own_sales_by_dearness, atom.own_level + now)
    return (weight * price + share * (atom.own_level + now)) / (weight + share), weight + own_weight


@jitable
def _find_cheapest_above(
    model: Arrays, like: Atom, grade: float, day: int, method: Method
) -> float:
    """Return the lowest log price among the card's higher grades, or infinity if it has none."""
    card, cheapest = like.card, inf
    for other in range(int(grade), model.markets[like.market].top_grade + 1):
        if other > grade:
            cheapest = min(cheapest, _price_whole_grade(model, card, other, day, method)[0])
        number: int = model.halves[card, other]
        if other >= grade and number != NONE and has_value(model.atoms[number], day):
            half = model.atoms[number]
            cheapest = min(cheapest, half.level + sum_trend(half, model.walks))
    return cheapest
