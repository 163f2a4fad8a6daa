"""An atom's level: a robust mean of its latest sales, each less the trend on its day."""

from math import exp, isnan, log, sqrt
from typing import Any

from tcg_indices.markets.pricing.kernel.compiling import part
from tcg_indices.markets.pricing.kernel.trend import biweight
from tcg_indices.markets.pricing.methods import MIN_SALES, Method
from tcg_indices.markets.pricing.records import (
    COUNTED,
    DOUBTED,
    NONE,
    OUTVOTED,
    PREMIUM_WINDOW,
    UNTESTED,
    WINDOW,
    Record,
    Records,
)

USUAL_SPREAD = 0.25
_VOTERS = 7
_MEMORY = 1000
#: A sale that keeps less than this share of its weight has lost the vote.
_BARELY = 0.25
_USUAL_HALF_GRADE_PREMIUM = log(1.2)


@part
def add_evidence(
    evidence: Records, place: int, atom: Record, day: int, price: float, is_doubted: bool
) -> None:
    added = evidence[place]
    added.price, added.day, added.previous = price, day, atom.latest_evidence
    added.verdict = DOUBTED if is_doubted else UNTESTED
    atom.latest_evidence, atom.last_sold = place, day
    atom.sales += 1
    if not is_doubted:
        atom.last_believed, atom.is_due = day, True


@part
def half_grade_premium(grade: Record, observed: float, ordered: Any) -> float:
    """The median of the latest premiums, with this one. One that is not known is NaN."""
    grade.premiums[grade.half_grade_sales % PREMIUM_WINDOW] = observed
    grade.half_grade_sales += 1
    count = 0
    for place in range(min(grade.half_grade_sales, PREMIUM_WINDOW)):
        if not isnan(grade.premiums[place]):
            ordered[count] = grade.premiums[place]
            count += 1
    if count < 5:
        return _USUAL_HALF_GRADE_PREMIUM
    _sort(ordered, count)
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2


@part
def find_level(
    atom: Record, evidence: Records, method: Method, window: Records, ordered: Any
) -> None:
    count, place = 0, atom.latest_evidence
    while place != NONE and count < WINDOW:
        sale = evidence[place]
        if sale.verdict != DOUBTED:
            # A Kalman filter's weights on a random walk: a sale fades with time and newer sales.
            age = sqrt((atom.last_believed - sale.day) * count / _MEMORY)
            entry = window[count]
            entry.evidence, entry.price = place, sale.price
            entry.weight = exp(-(age + method.fading_per_sale * count))
            count += 1
        place = sale.previous
    level = _robust_mean(window, count, ordered)
    level += method.heeding * _pull_of_the_outvoted(window, count, level)

    support = weight = distance = 0.0
    for back in range(count):
        entry = window[back]
        support += entry.kept
        weight += entry.weight
        distance += entry.weight * min(abs(entry.price - level), log(2.0))
        sale = evidence[entry.evidence]
        if atom.sales >= MIN_SALES and sale.verdict != COUNTED:
            sale.verdict = COUNTED if entry.kept > 0 else OUTVOTED
    atom.own_level, atom.support, atom.noise = level, support, distance / weight
    # The usual spread counts as one more sale.
    atom.spread = (distance + USUAL_SPREAD) / (weight + 1)


@part
def _robust_mean(window: Records, count: int, ordered: Any) -> float:
    """The weighted mean without the prices far from the median of the latest. Sets `kept`."""
    voters = min(count, _VOTERS)
    for back in range(voters):
        ordered[back] = window[back].price
    _sort(ordered, voters)
    # The lower median is a real sale, so at least one sale keeps its weight.
    mean: float = ordered[(voters - 1) // 2]
    for back in range(voters):
        ordered[back] = abs(window[back].price - mean)
    _sort(ordered, voters)
    # The closer the sales agree, the sooner one is wild: from 1.8 to 7.4 times the others.
    reach = min(0.6 + 8 * ordered[voters // 2], 2.0)
    for _ in range(2):
        total = weight = 0.0
        for back in range(count):
            entry = window[back]
            entry.kept = entry.weight * biweight((entry.price - mean) / reach)
            total += entry.kept * entry.price
            weight += entry.kept
        mean = total / weight
    return mean


@part
def _pull_of_the_outvoted(window: Records, count: int, level: float) -> float:
    """Where the latest two or more sales lost the vote on one side, they may be right all the same.

    They count for more as the older sales fade, so the level need not leap when the vote turns.
    """
    run, total, weight, others = 0, 0.0, 0.0, 0.0
    for back in range(count):
        entry = window[back]
        gap = entry.price - level
        if run == back and entry.kept < _BARELY * entry.weight and gap * total >= 0:
            run, total, weight = run + 1, total + entry.weight * gap, weight + entry.weight
        else:
            others += entry.kept
    return total / (weight + others) if run > 1 else 0.0


@part
def _sort(values: Any, count: int) -> None:
    """The first few values, in place. NumPy's sort would take seconds to compile."""
    for end in range(1, count):
        value, place = values[end], end
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
