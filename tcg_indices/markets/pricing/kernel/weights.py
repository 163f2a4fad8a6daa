"""How a distance or a price becomes a weight."""

from math import exp

from tcg_indices.markets.pricing.kernel.compiling import jitable

#: About $55, in logs: the middle of the graded cards' prices.
ORDINARY_PRICE = 4.0
#: Dearness stops at about $20 and $3,000, beyond which too few sales show how it goes on.
LEAST_DEARNESS, MOST_DEARNESS = -1.0, 4.0


@jitable
def clip(number: float, limit: float) -> float:
    """Clamp the number to the range from `-limit` to `limit`."""
    return max(min(number, limit), -limit)


@jitable
def biweight(distance: float) -> float:
    """Return Tukey's weight: 1 at no distance, falling smoothly to 0 at a distance of 1."""
    nearness = max(1 - distance * distance, 0.0)
    return nearness * nearness


@jitable
def measure_dearness(price: float) -> float:
    """Return how far a log price is above that of an ordinary card ($55), from -1 to 4."""
    return max(min(price - ORDINARY_PRICE, MOST_DEARNESS), LEAST_DEARNESS)


@jitable
def scale_by_dearness(number: float, power: float, price: float) -> float:
    """Scale a parameter that suits an ordinary card ($55) to a card at this log price.

    It is multiplied by the ratio of the two prices, within limits, raised to `power`.
    """
    return number * exp(power * measure_dearness(price)) if power else number
