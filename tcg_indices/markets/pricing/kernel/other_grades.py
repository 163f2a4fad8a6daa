"""What a card's other grades say of an atom: its likely price, and whether to believe a sale.

The set's sales teach the step in price from each whole grade to the next.
"""

from tcg_indices.markets.pricing.kernel.compiling import part
from tcg_indices.markets.pricing.kernel.trend import trend
from tcg_indices.markets.pricing.methods import MIN_SALES
from tcg_indices.markets.pricing.records import (
    DOUBTED,
    NONE,
    TOP_GRADE,
    UNTESTED,
    Arrays,
    Record,
)

_STEP_DRIFT, _MOST_STEP_VARIANCE = 1e-4, 0.05
_MOST_LEANING = 0.6
_WITNESS_DAYS = 30
#: The sales, and the days, after which doubted sales in a row are believed after all.
#: The first is not enough for sales that would put the card's grades out of order.
_PATIENCE, _PATIENCE_FOR_ANY = (5, 14), (3, 90)


@part
def _weight(other: Record, grade: int, day: int) -> float:
    """One over the variance of the price that another grade implies."""
    years = (day - other.last_believed) / 365
    return float(1 / (0.06 / other.support + 0.03 * abs(grade - other.whole_grade) + 0.3 * years))


@part
def implied(known: Arrays, card: int, grade: int, day: int) -> tuple[float, float]:
    """The price that the card's other grades imply for this one, and its weight, which may be 0."""
    total = weight = 0.0
    for other_grade in range(1, TOP_GRADE + 1):
        number = known.cards[card, other_grade]
        if other_grade == grade or number == NONE or known.atoms[number].support == 0:
            continue
        other, steps = known.atoms[number], 0.0
        for between in range(min(grade, other_grade) + 1, max(grade, other_grade) + 1):
            steps += known.grades[other.grader, between].step
        price = other.own_level + trend(other, known.walks)
        share = _weight(other, grade, day)
        total += share * (price + steps if grade > other_grade else price - steps)
        weight += share
    return (total / weight if weight else 0.0), weight


@part
def learn_steps(known: Arrays, atom: Record, sale: Record) -> None:
    """A Kalman update of the steps, from how far the sale was from the implied price."""
    weight, eve = sale.implied_weight, sale.day - 1
    variance, below = 0.3 + 1 / weight, 0.0
    for grade in range(2, TOP_GRADE + 1):
        number = known.cards[atom.card, grade - 1]
        if grade - 1 != atom.whole_grade and number != NONE and known.atoms[number].support > 0:
            below += _weight(known.atoms[number], atom.whole_grade, eve) / weight
        # The implied price climbs this step from the grades below, or descends it from above.
        step = known.grades[atom.grader, grade]
        step.share = below if grade <= atom.whole_grade else below - 1
        gained = _STEP_DRIFT * (sale.day - step.step_day)
        step.step_variance = min(step.step_variance + gained, _MOST_STEP_VARIANCE)
        step.step_day = sale.day
        variance += step.share**2 * step.step_variance
    for grade in range(2, TOP_GRADE + 1):
        step = known.grades[atom.grader, grade]
        gain = step.share * step.step_variance / variance
        step.step += gain * max(min(sale.over_implied, 1.0), -1.0)
        step.step_variance *= 1 - gain * step.share


@part
def lean(atom: Record, gap: float, weight: float, leaning: float) -> None:
    """Move the level across some of the gap to the implied price: none if its own sales agree."""
    variance = leaning * atom.noise**2 / atom.support
    share = variance / (variance + 1 / weight + 0.1)
    atom.level = atom.own_level + share * max(min(gap, _MOST_LEANING), -_MOST_LEANING)


@part
def is_doubted(known: Arrays, atom: Record, sale: Record, doubted_beyond: float) -> bool:
    """Whether the sale is far from both its atom's value and the implied price, with no witness.

    A witness is another grade of the card whose latest sale jumped the same way.
    """
    surprise, miss = sale.over_value, sale.over_implied
    limit = doubted_beyond + 2 * atom.spread + 0.3 * (sale.day - atom.last_believed) / 365
    if atom.sales < MIN_SALES or surprise * miss <= 0 or min(abs(surprise), abs(miss)) <= limit:
        atom.doubted_in_a_row = 0
        return False
    has_witness = is_out_of_order = False
    for grade in range(1, TOP_GRADE + 1):
        number = known.cards[atom.card, grade]
        if grade == atom.whole_grade or number == NONE or known.atoms[number].support == 0:
            continue
        other = known.atoms[number]
        is_recent = sale.day - other.surprised_on < _WITNESS_DAYS
        has_witness |= is_recent and other.last_surprise / surprise > 0.5
        over_other = sale.price - (other.level + trend(other, known.walks))
        is_out_of_order |= over_other * surprise > 0 and (grade - atom.whole_grade) * surprise > 0

    if atom.doubted_in_a_row == 0:
        atom.doubted_since = sale.day
    atom.doubted_in_a_row += 1
    has_lasted = _has_lasted(atom, sale.day, _PATIENCE_FOR_ANY)
    has_lasted |= not is_out_of_order and _has_lasted(atom, sale.day, _PATIENCE)
    if not (has_witness or has_lasted):
        return True
    place = atom.latest_evidence
    while place != NONE and known.evidence[place].verdict == DOUBTED:
        known.evidence[place].verdict = UNTESTED
        place = known.evidence[place].previous
    return False


@part
def _has_lasted(atom: Record, day: int, patience: tuple[int, int]) -> bool:
    return bool(atom.doubted_in_a_row >= patience[0] and day - atom.doubted_since >= patience[1])
