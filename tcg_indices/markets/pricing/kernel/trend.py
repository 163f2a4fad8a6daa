"""How the market around each atom has moved, learned day by day from repeat sales.

A log price is a sum of random walks: one for each group that the atom belongs to, and one of its
own. A Kalman filter with independent states shares each sale's surprise among them. Only changes
are shared: a first sale sets its atom's own level and tells the groups nothing.
"""

from tcg_indices.markets.pricing.kernel.compiling import jitable
from tcg_indices.markets.pricing.kernel.weights import biweight, scale_by_dearness
from tcg_indices.markets.pricing.methods import Method
from tcg_indices.markets.pricing.records import (
    OWN_WALK,
    SET_WALK,
    Arrays,
    Atom,
    Records,
    Sale,
    Submarket,
    Walk,
)

#: The set's walk stops gaining variance after this long, or one sale would move it all the way.
SET_QUIET_DAYS = 60
#: An atom's own walk stops at this variance, by when its next sale all but replaces it.
MOST_OWN_VARIANCE = 1.0
#: A walk that starts from one unconfirmed sale has the variance of this many.
RESTART_VARIANCE = 3
#: What a day leaves of the recent surprises and of the recent move: half in 27 and in 23 days.
SURPRISE_MEMORY, SLOPE_MEMORY = 0.975, 0.97
#: Noise alone makes surprises about this one-sided, so only the excess quickens the pace.
USUAL_ONE_SIDEDNESS = 0.6
#: A daily move of this size, 44% a year, quickens the pace as much as one unit of that excess.
BRISK_SLOPE = 0.001
PACE_PER_UNIT = 4
#: Momentum lasts this long after the set's latest sale, so that no value drifts on by itself.
MOMENTUM_DAYS = 14
#: Keeps a set with no surprises yet from dividing by zero.
TINY = 1e-6


@jitable
def sum_trend(atom: Atom, walks: Records[Walk]) -> float:
    """Return the market trend for an atom: the sum of the random walks of its groups, in logs.

    Its groups are its set, its printing, its grade and so on. Its own walk is left out.
    """
    total = 0.0
    for group in range(OWN_WALK):
        total += walks[atom.walks[group]].level
    return total


@jitable
def open_day(market: Submarket, walks: Records[Walk], day: int, method: Method) -> None:
    """Start a new day: update the market's slope, pace and clocks, and fade its surprises.

    If the set sold in the last two weeks, its trend also moves on by part of its recent slope.
    """
    walk = walks[market.walk]
    market.slope += (1 - SLOPE_MEMORY) * (walk.level - market.last_level - market.slope)
    market.last_level = walk.level
    if day - market.last_sold <= MOMENTUM_DAYS:
        walk.level += method.momentum * market.slope
    one_sidedness = market.surprise * market.surprise / (market.surprise_squared + TINY)
    unrest = max(one_sidedness - USUAL_ONE_SIDEDNESS, 0.0) + (market.slope / BRISK_SLOPE) ** 2
    market.pace = min(1 + PACE_PER_UNIT * unrest, method.fastest_pace)
    market.clock += market.pace
    market.parts_clock += _damp_pace(market, method)
    market.surprise *= SURPRISE_MEMORY
    market.surprise_squared *= SURPRISE_MEMORY**2


@jitable
def update_walks(model: Arrays, today: Records[Sale], method: Method) -> None:
    """Update the trend's random walks from one day's sales, by one Kalman step.

    All sales are measured against the same start. An outlier restarts its atom's own walk, unless
    an earlier sale had confirmed that walk.
    """
    atoms, walks = model.atoms, model.walks
    for sale in today:
        atom = atoms[sale.atom]
        _add_drift(atom, walks, model.markets[atom.market], sale.day, method)
    for sale in today:
        atom = atoms[sale.atom]
        _weigh_sale(sale, atom, walks, model.markets[atom.market], method)
    for sale in today:
        for group in range(OWN_WALK + 1):
            walk = walks[atoms[sale.atom].walks[group]]
            walk.level += walk.variance * sale.gain * sale.surprise
            walk.gain_today += walk.variance * sale.gain
    for sale in today:
        for group in range(OWN_WALK + 1):
            walk = walks[atoms[sale.atom].walks[group]]
            walk.variance *= 1 - walk.gain_today
            walk.gain_today = walk.sales_today = 0.0
    for sale in today:
        atom = atoms[sale.atom]
        if sale.is_doubted:
            continue
        # A wild sale is ignored, unless the level that it contradicts had no support either.
        if sale.trust <= method.least_trust and not sale.was_confirmed:
            own = walks[atom.walks[OWN_WALK]]
            own.level = sale.price - sum_trend(atom, walks)
            own.variance = RESTART_VARIANCE * method.sale_variance
        atom.is_seen, atom.is_confirmed = True, sale.trust > method.least_trust


@jitable
def _damp_pace(market: Submarket, method: Method) -> float:
    """Return the pace for the groups within a set: the market's, pulled towards 1.

    `method.parts_pace` is the share of the distance from 1 that remains.
    """
    return 1 + method.parts_pace * (market.pace - 1)


@jitable
def _add_drift(
    atom: Atom, walks: Records[Walk], market: Submarket, day: int, method: Method
) -> None:
    """Give each of the atom's walks the variance gained since its last sale, up to a ceiling.

    Also count one more sale today on each.
    """
    for group in range(OWN_WALK + 1):
        walk, drift = walks[atom.walks[group]], method.drift[group]
        if group == OWN_WALK:
            clock, ceiling = float(day), MOST_OWN_VARIANCE
        elif group == SET_WALK:
            clock, ceiling = market.clock, drift * SET_QUIET_DAYS * market.pace
        else:
            clock = market.parts_clock
            ceiling = drift * method.parts_quiet_days * _damp_pace(market, method)
        walk.variance = min(walk.variance + drift * (clock - walk.clock), ceiling)
        walk.clock = clock
        walk.sales_today += 1


@jitable
def _weigh_sale(
    sale: Sale, atom: Atom, walks: Records[Walk], market: Submarket, method: Method
) -> None:
    """Set a sale's `surprise` (price less expected price), `trust` and Kalman `gain`.

    A first, doubted or wild sale gets no trust. The surprise is added to the market's running sums.
    """
    own = walks[atom.walks[OWN_WALK]]
    expected = sum_trend(atom, walks) + own.level
    sale.surprise, sale.was_confirmed = sale.price - expected, atom.is_confirmed
    sale.trust = 0.0
    if atom.is_seen and not sale.is_doubted:
        wild = min(method.wild_surprise, method.wild_spreads * atom.spread)
        sale.trust = biweight(sale.surprise / wild)
    noise = scale_by_dearness(method.sale_variance, method.sale_variance_by_dearness, expected)
    # Counting a shared variance once for each of today's sales keeps them from overshooting.
    variance = method.day_variance * (walks[atom.walks[SET_WALK]].sales_today - 1)
    for group in range(OWN_WALK + 1):
        walk = walks[atom.walks[group]]
        variance += walk.variance * walk.sales_today
    sale.gain = sale.trust / (noise + sale.trust * variance)
    weighted = sale.surprise * sale.trust / (noise + sale.trust * own.variance)
    market.surprise += weighted
    market.surprise_squared += weighted * weighted
