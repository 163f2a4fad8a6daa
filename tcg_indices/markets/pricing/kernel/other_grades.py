"""What a card's other grades say of an atom: its likely price, and whether to believe a sale.

The set's sales teach the step in price from each whole grade to the next.
"""

from tcg_indices.markets.pricing.kernel.compiling import jitable
from tcg_indices.markets.pricing.kernel.trend import sum_trend
from tcg_indices.markets.pricing.kernel.weights import clip, scale_by_dearness
from tcg_indices.markets.pricing.methods import MIN_SALES, Method
from tcg_indices.markets.pricing.records import (
    DOUBTED,
    NONE,
    TOP_GRADE,
    UNTESTED,
    Arrays,
    Atom,
    Sale,
)

YEAR = 365
#: The variance of the price that another grade implies: from one sale of it, from each step
#: between the grades, and from each year since it sold.
VARIANCE_OF_A_SALE, VARIANCE_PER_STEP, VARIANCE_PER_YEAR = 0.06, 0.03, 0.3
#: How far a card's own steps lie from its set's, however well its other grades are known.
CARD_VARIANCE = 0.1
#: The noise of a sale as evidence of the set's steps: its own, and that of its card's steps.
STEP_NOISE = 0.3
#: The variance that a step gains in a day, as tastes and populations change, and its ceiling.
STEP_DRIFT, MOST_STEP_VARIANCE = 1e-4, 0.05
#: A sale that misses the implied price by more counts as missing by this: it may be misfiled.
LARGEST_MISS = 1.0
#: A level leans across at most this gap, a factor of 1.8. A wider one is the card's own.
WIDEST_GAP = 0.6
#: A sale is doubted later for each unit of its atom's spread, and each year since it sold.
DOUBT_PER_SPREAD, DOUBT_PER_YEAR = 2, 0.3
#: A witness is another grade that jumped at least this share as far, within so many days.
WITNESS_SHARE, WITNESS_DAYS = 0.5, 30
#: The sales, and the days, after which doubted sales in a row are believed after all.
#: The first is not enough for sales that would put the card's grades out of order.
PATIENCE, PATIENCE_FOR_ANY = (5, 14), (3, 90)


@jitable
def _weigh_other_grade(other: Atom, grade: int, day: int) -> float:
    """Return one over the variance of the price that another grade implies for this one."""
    return 1 / (
        VARIANCE_OF_A_SALE / other.support
        + VARIANCE_PER_STEP * abs(grade - other.whole_grade)
        + VARIANCE_PER_YEAR * (day - other.last_believed) / YEAR
    )


@jitable
def imply_price(model: Arrays, card: int, grade: int, day: int) -> tuple[float, float]:
    """Return the log price that a card's other grades imply for this grade, and its weight.

    Both are 0 if no other grade has sold.
    """
    total = weight = 0.0
    for other_grade in range(1, TOP_GRADE + 1):
        number: int = model.cards[card, other_grade]
        if other_grade == grade or number == NONE or model.atoms[number].support == 0:
            continue
        other, steps = model.atoms[number], 0.0
        for between in range(min(grade, other_grade) + 1, max(grade, other_grade) + 1):
            steps += model.grades[other.grader, between].step
        price = other.own_level + sum_trend(other, model.walks)
        share = _weigh_other_grade(other, grade, day)
        total += share * (price + steps if grade > other_grade else price - steps)
        weight += share
    return (total / weight if weight else 0.0), weight


@jitable
def learn_steps(model: Arrays, atom: Atom, sale: Sale) -> None:
    """Update the grader's price steps between grades from one sale, by a Kalman update.

    They move by how far the sale was from the price that the card's other grades implied.
    """
    weight, eve = sale.implied_weight, sale.day - 1
    variance, below = STEP_NOISE + 1 / weight, 0.0
    for grade in range(2, TOP_GRADE + 1):
        number: int = model.cards[atom.card, grade - 1]
        if grade - 1 != atom.whole_grade and number != NONE and model.atoms[number].support > 0:
            below += _weigh_other_grade(model.atoms[number], atom.whole_grade, eve) / weight
        # The implied price climbs this step from the grades below, or descends it from above.
        step = model.grades[atom.grader, grade]
        step.share = below if grade <= atom.whole_grade else below - 1
        gained = STEP_DRIFT * (sale.day - step.step_day)
        step.step_variance = min(step.step_variance + gained, MOST_STEP_VARIANCE)
        step.step_day = sale.day
        variance += step.share**2 * step.step_variance
    for grade in range(2, TOP_GRADE + 1):
        step = model.grades[atom.grader, grade]
        gain = step.share * step.step_variance / variance
        step.step += gain * clip(sale.over_implied, LARGEST_MISS)
        step.step_variance *= 1 - gain * step.share


@jitable
def lean_on_other_grades(model: Arrays, atom: Atom, day: int, method: Method) -> None:
    """Set the atom's `level` part of the way from its own to what its other grades imply.

    The more its own sales disagree, the further it goes. With no other grade sold, nothing changes.
    """
    price, weight = imply_price(model, atom.card, atom.whole_grade, day)
    if weight:
        value = atom.own_level + atom.last_trend
        leaning = scale_by_dearness(method.leaning, method.leaning_by_dearness, value)
        variance = leaning * atom.noise**2 / atom.support
        share = variance / (variance + 1 / weight + CARD_VARIANCE)
        atom.level = atom.own_level + share * clip(price - value, WIDEST_GAP)


@jitable
def screen_sale(model: Arrays, atom: Atom, sale: Sale, method: Method) -> bool:
    """Tell whether to doubt a sale: it is far from its atom's value and from its other grades.

    It is believed anyway if another grade jumped alike, or the atom's run of doubted sales has
    lasted, and then the whole run is cleared. Updates the atom's count of that run.
    """
    surprise, miss = sale.over_value, sale.over_implied
    limit = (
        method.doubted_beyond
        + DOUBT_PER_SPREAD * atom.spread
        + DOUBT_PER_YEAR * (sale.day - atom.last_believed) / YEAR
        + method.doubt_per_move * abs(sum_trend(atom, model.walks) - atom.last_trend)
    )
    if atom.sales < MIN_SALES or surprise * miss <= 0 or min(abs(surprise), abs(miss)) <= limit:
        atom.doubted_in_a_row = 0
        return False
    has_witness = is_out_of_order = False
    for grade in range(1, TOP_GRADE + 1):
        number: int = model.cards[atom.card, grade]
        if grade == atom.whole_grade or number == NONE or model.atoms[number].support == 0:
            continue
        other = model.atoms[number]
        is_recent = sale.day - other.surprised_on < WITNESS_DAYS
        has_witness |= is_recent and other.last_surprise / surprise > WITNESS_SHARE
        over_other = sale.price - (other.level + sum_trend(other, model.walks))
        is_out_of_order |= over_other * surprise > 0 and (grade - atom.whole_grade) * surprise > 0

    if atom.doubted_in_a_row == 0:
        atom.doubted_since = sale.day
    atom.doubted_in_a_row += 1
    has_lasted = _has_lasted(atom, sale.day, PATIENCE_FOR_ANY)
    has_lasted |= not is_out_of_order and _has_lasted(atom, sale.day, PATIENCE)
    if not (has_witness or has_lasted):
        return True
    place = atom.latest_evidence
    while place != NONE and model.evidence[place].verdict == DOUBTED:
        model.evidence[place].verdict = UNTESTED
        place = model.evidence[place].previous
    return False


@jitable
def _has_lasted(atom: Atom, day: int, patience: tuple[int, int]) -> bool:
    """Tell whether an atom's run of doubted sales has reached `patience`: (sales, days)."""
    return atom.doubted_in_a_row >= patience[0] and day - atom.doubted_since >= patience[1]
