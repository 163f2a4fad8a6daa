"""How the market around each atom has moved, learned day by day from repeat sales.

A log price is a sum of random walks: one for each group that the atom belongs to, and one of its
own. A Kalman filter with independent states shares each sale's surprise among them. Only changes
are shared: a first sale sets its atom's own level and tells the groups nothing.
"""

from math import log

from tcg_indices.markets.pricing.kernel.compiling import part
from tcg_indices.markets.pricing.methods import Method
from tcg_indices.markets.pricing.records import OWN_WALK, Record, Records

#: A quiet group stops gaining variance, or its next sale would move it all the way.
_QUIET_DAYS = 60
_WILD = log(4)
_SURPRISE_MEMORY, _SLOPE_MEMORY = 0.975, 0.97
#: The share of the set's extra pace that the walks of its parts take on.
_PARTS_PACE = 0.2
#: Momentum lasts this long after the set's latest sale, so that no value drifts on by itself.
_MOMENTUM_DAYS = 14


@part
def biweight(distance: float) -> float:
    """Tukey's weight: 1 at no distance, falling smoothly to 0 at a distance of 1."""
    nearness = max(1 - distance * distance, 0.0)
    return nearness * nearness


@part
def trend(atom: Record, walks: Records) -> float:
    total = 0.0
    for group in range(OWN_WALK):
        total += walks[atom.walks[group]].level
    return total


@part
def open_day(market: Record, walks: Records, day: int, method: Method) -> None:
    """Set the day's pace from the recent surprises and moves, and let the recent move go on."""
    walk = walks[market.walk]
    market.slope += (1 - _SLOPE_MEMORY) * (walk.level - market.last_level - market.slope)
    market.last_level = walk.level
    if day - market.last_sold <= _MOMENTUM_DAYS:
        walk.level += method.momentum * market.slope
    # Near 1 while the surprises are noise, and far more when they keep to one side.
    one_sided = market.surprise * market.surprise / (market.surprise_squared + 1e-6)
    per_mille = 1000 * market.slope
    market.pace = min(1 + 4 * (max(one_sided - 0.6, 0.0) + per_mille**2), method.fastest_pace)
    market.clock += market.pace
    market.parts_clock += 1 + _PARTS_PACE * (market.pace - 1)
    market.surprise *= _SURPRISE_MEMORY
    market.surprise_squared *= _SURPRISE_MEMORY**2


@part
def follow(
    today: Records, atoms: Records, walks: Records, markets: Records, method: Method
) -> None:
    """Move the walks by one day's sales, all of which are measured from the same start."""
    for sale in today:
        atom = atoms[sale.atom]
        _age(atom, walks, markets[atom.market], sale.day, method)
    for sale in today:
        atom = atoms[sale.atom]
        _weigh(sale, atom, walks, markets[atom.market], method)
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
        if sale.trust == 0 and not sale.was_confirmed:
            own = walks[atom.walks[OWN_WALK]]
            own.level = sale.price - trend(atom, walks)
            own.variance = 3 * method.sale_variance
        atom.is_seen, atom.is_confirmed = True, sale.trust > 0


@part
def _age(atom: Record, walks: Records, market: Record, day: int, method: Method) -> None:
    """Give the atom's walks the variance that they have gained since their last sale."""
    for group in range(OWN_WALK + 1):
        walk, drift = walks[atom.walks[group]], method.drift[group]
        if group == OWN_WALK:
            clock, ceiling = float(day), 1.0
        elif group == 0:
            clock, ceiling = market.clock, drift * _QUIET_DAYS * market.pace
        else:
            pace = 1 + _PARTS_PACE * (market.pace - 1)
            clock, ceiling = market.parts_clock, drift * _QUIET_DAYS * pace
        walk.variance = min(walk.variance + drift * (clock - walk.clock), ceiling)
        walk.clock = clock
        walk.sales_today += 1


@part
def _weigh(sale: Record, atom: Record, walks: Records, market: Record, method: Method) -> None:
    own = walks[atom.walks[OWN_WALK]]
    sale.surprise = sale.price - (trend(atom, walks) + own.level)
    sale.was_confirmed = atom.is_confirmed
    sale.trust = biweight(sale.surprise / _WILD) if atom.is_seen and not sale.is_doubted else 0.0
    # Counting a walk's variance once for each of today's sales keeps them from overshooting.
    variance = 0.0
    for group in range(OWN_WALK + 1):
        walk = walks[atom.walks[group]]
        variance += walk.variance * walk.sales_today
    sale.gain = sale.trust / (method.sale_variance + sale.trust * variance)
    weighted = sale.surprise * sale.trust / (method.sale_variance + sale.trust * own.variance)
    market.surprise += weighted
    market.surprise_squared += weighted * weighted
