"""How a distance or a price becomes a weight."""

from math import exp

from tcg_indices.markets.pricing.kernel.compiling import part

#: About $55, in logs: the middle of the graded cards' prices.
ORDINARY_PRICE = 4.0
#: Dearness stops at about $20 and $3,000, beyond which too few sales show how it goes on.
LEAST_DEARNESS, MOST_DEARNESS = -1.0, 4.0


@part
def clip(number: float, reach: float) -> float:
    """Return the number, held to within `reach` of zero."""
    return max(min(number, reach), -reach)


@part
def biweight(distance: float) -> float:
    """Return Tukey's weight: 1 at no distance, falling smoothly to 0 at a distance of 1."""
    nearness = max(1 - distance * distance, 0.0)
    return nearness * nearness


@part
def dearness(price: float) -> float:
    """Return how far a log price is above the ordinary one, within limits."""
    return max(min(price - ORDINARY_PRICE, MOST_DEARNESS), LEAST_DEARNESS)


@part
def scale_by_dearness(number: float, power: float, price: float) -> float:
    """Return what a number that holds for an ordinary price becomes at this log price."""
    return number * exp(power * dearness(price)) if power else number
