"""An atom's level: a robust mean of its latest sales, each less the trend on its day."""

from math import exp, isnan, log, sqrt

from tcg_indices.markets.pricing.kernel.compiling import jitable
from tcg_indices.markets.pricing.kernel.weights import biweight, scale_by_dearness
from tcg_indices.markets.pricing.methods import MIN_SALES, USUAL_HALF_PREMIUM, Method
from tcg_indices.markets.pricing.records import (
    COUNTED,
    DOUBTED,
    NONE,
    OUTVOTED,
    PREMIUM_WINDOW,
    UNTESTED,
    WINDOW,
    Atom,
    Evidence,
    Floats,
    Grade,
    Records,
    Scratch,
    Vote,
)

#: The mean distance of a sale from its level, in a typical atom.
USUAL_SPREAD = 0.25
#: A distance counts up to a doubling, lest one wild sale make an atom look noisy for years.
LONGEST_DISTANCE = log(2.0)
#: The mean starts at the median of this many sales, so three wild ones are outvoted.
VOTERS = 7
#: A sale is outvoted from a factor of 1.8 where the voters agree, and from more where they differ.
SHORTEST_REACH, REACH_PER_DEVIATION = 0.6, 8
#: The mean hardly moves after the second round of weighing.
ROUNDS = 2
#: A sale that keeps less than this share of its weight has lost the vote.
BARELY = 0.25
#: A half grade's premium stays the usual one until it has been seen this often.
FEWEST_HALF_PREMIUMS = 5


@jitable
def add_evidence(
    evidence: Records[Evidence], place: int, atom: Atom, day: int, price: float, is_doubted: bool
) -> None:
    """Store a detrended price at `evidence[place]` as the atom's latest sale, and count it.

    Unless the sale is doubted, the atom is flagged to have its level recomputed.
    """
    added = evidence[place]
    added.price, added.day, added.previous = price, day, atom.latest_evidence
    added.verdict = DOUBTED if is_doubted else UNTESTED
    atom.latest_evidence, atom.last_sold = place, day
    atom.sales += 1
    if not is_doubted:
        atom.last_believed, atom.is_due = day, True


@jitable
def learn_half_premium(grade: Grade, observed: float, ordered: Floats) -> None:
    """Record what a half grade fetched over its whole grade, and update `half_premium`.

    It becomes the median of the latest observations, or a default while there are under five.
    `observed` is NaN if unknown, and `ordered` is scratch space.
    """
    grade.half_premiums[grade.half_grade_sales % PREMIUM_WINDOW] = observed
    grade.half_grade_sales += 1
    count = 0
    for place in range(min(grade.half_grade_sales, PREMIUM_WINDOW)):
        if not isnan(grade.half_premiums[place]):
            ordered[count] = grade.half_premiums[place]
            count += 1
    if count < FEWEST_HALF_PREMIUMS:
        grade.half_premium = USUAL_HALF_PREMIUM
    else:
        _sort(ordered, count)
        grade.half_premium = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


@jitable
def find_level(atom: Atom, evidence: Records[Evidence], method: Method, scratch: Scratch) -> None:
    """Set the atom's `own_level` to a robust, recency-weighted mean of its latest sales.

    Also set its support, noise and spread and, once it has three sales, label each of those sales
    as counted or as an outlier (OUTVOTED).
    """
    votes, value = scratch.votes, atom.own_level + atom.last_trend
    memory = scale_by_dearness(method.memory_days, method.memory_by_dearness, value)
    count, place = 0, atom.latest_evidence
    while place != NONE and count < WINDOW:
        sale = evidence[place]
        if sale.verdict != DOUBTED:
            # A Kalman filter's weights on a random walk: a sale fades with time and newer sales.
            age = sqrt((atom.last_believed - sale.day) * count / memory)
            vote = votes[count]
            vote.evidence, vote.price = place, sale.price
            vote.weight = exp(-(age + method.fading_per_sale * count))
            count += 1
        place = sale.previous
    level = _find_robust_mean(votes, count, method.longest_reach, scratch.ordered)
    level += method.heeding * _measure_outlier_pull(votes, count, level)

    support = weight = distance = 0.0
    for back in range(count):
        vote = votes[back]
        support += vote.kept
        weight += vote.weight
        distance += vote.weight * min(abs(vote.price - level), LONGEST_DISTANCE)
        sale = evidence[vote.evidence]
        if atom.sales >= MIN_SALES and sale.verdict != COUNTED:
            sale.verdict = COUNTED if vote.kept > 0 else OUTVOTED
    atom.own_level, atom.support, atom.noise = level, support, distance / weight
    atom.spread = (distance + USUAL_SPREAD) / (weight + 1)


@jitable
def _find_robust_mean(
    votes: Records[Vote], count: int, longest_reach: float, ordered: Floats
) -> float:
    """Return the weighted mean of the first `count` prices, discounting outliers.

    An outlier is far from the median of the latest seven. Each vote's `kept` is set to the weight
    that it ends with, and `ordered` is scratch space.
    """
    voters = min(count, VOTERS)
    for back in range(voters):
        ordered[back] = votes[back].price
    _sort(ordered, voters)
    # The lower median is a real sale, so at least one sale keeps its weight.
    mean: float = ordered[(voters - 1) // 2]
    for back in range(voters):
        ordered[back] = abs(votes[back].price - mean)
    _sort(ordered, voters)
    cutoff = min(SHORTEST_REACH + REACH_PER_DEVIATION * ordered[voters // 2], longest_reach)
    for _ in range(ROUNDS):
        total = weight = 0.0
        for back in range(count):
            vote = votes[back]
            vote.kept = vote.weight * biweight((vote.price - mean) / cutoff)
            total += vote.kept * vote.price
            weight += vote.kept
        mean = total / weight
    return mean


@jitable
def _measure_outlier_pull(votes: Records[Vote], count: int, level: float) -> float:
    """Return how far the latest sales would move the level, if they are a run of outliers.

    It is 0 unless the last two or more are outliers on the same side. They count for more as older
    sales fade, so the level need not leap when they become the majority.
    """
    run, total, weight, others = 0, 0.0, 0.0, 0.0
    for back in range(count):
        vote = votes[back]
        gap = vote.price - level
        if run == back and vote.kept < BARELY * vote.weight and gap * total >= 0:
            run, total, weight = run + 1, total + vote.weight * gap, weight + vote.weight
        else:
            others += vote.kept
    return total / (weight + others) if run > 1 else 0.0


@jitable
def _sort(values: Floats, count: int) -> None:
    """Sort the first `count` values in place. NumPy's sort would take seconds to compile."""
    for end in range(1, count):
        value, place = values[end], end
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
