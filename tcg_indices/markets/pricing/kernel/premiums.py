"""What a fixed price or an accepted offer fetches over an auction, learned from a set's sales.

The evidence is a pair: an auction and another type of sale, one after the other in one atom.
Either may come first, so a trend that lags biases the premium neither way.
"""

from tcg_indices.markets.pricing.kernel.compiling import part
from tcg_indices.markets.pricing.kernel.trend import trend
from tcg_indices.markets.pricing.kernel.weights import clip, dearness
from tcg_indices.markets.pricing.records import (
    AUCTION,
    BEST_OFFER,
    FIXED_PRICE,
    UNSTATED,
    Arrays,
    Market,
    Records,
    Sale,
)

#: By type of sale, where its premium starts: what it fetches over a PSA card's auction on eBay.
USUAL_PREMIUMS = (0.0, 0.0, 0.2, 0.15)
#: How unsure that start is. It counts for 20 pairs.
PREMIUM_VARIANCE = 0.0075
#: How unsure it is that dear and cheap cards have the same premium.
SLOPE_VARIANCE = 0.0005
#: The variance that a premium gains with each pair, so that it follows the latest 400 or so.
PREMIUM_DRIFT = 1e-6
#: The noise of two sales, and what each day between them adds.
PAIR_VARIANCE, PAIR_DRIFT = 0.15, 3e-4
#: A pair that misses the premium by more counts as missing by this, since it may be misfiled.
LARGEST_MISS = 0.5


@part
def take_off_premiums(known: Arrays, today: Records[Sale]) -> None:
    """Learn from the day's sales, then turn their prices into auction prices.

    Until a set has had an auction there is nothing to compare with, and prices stay as paid.
    """
    for sale in today:
        if sale.sale_type == UNSTATED:
            continue
        atom = known.atoms[sale.atom]
        market, paid = known.markets[atom.market], sale.paid - trend(atom, known.walks)
        if sale.sale_type == AUCTION and not market.has_auctions:
            _begin(market)
        if atom.last_type != UNSTATED and (atom.last_type == AUCTION) != (
            sale.sale_type == AUCTION
        ):
            rise, days = paid - atom.last_paid, sale.day - atom.last_typed_on
            if sale.sale_type == AUCTION:
                _learn(market, atom.last_type, -rise, sale.paid - rise / 2, days)
            else:
                _learn(market, sale.sale_type, rise, sale.paid - rise / 2, days)
        atom.last_type, atom.last_typed_on, atom.last_paid = sale.sale_type, sale.day, paid
    for sale in today:
        if sale.sale_type in (FIXED_PRICE, BEST_OFFER):
            market = known.markets[known.atoms[sale.atom].market]
            sale.price = sale.paid - _premium(market, sale.sale_type, sale.paid)


@part
def _begin(market: Market) -> None:
    """Mark the market as having auctions, and set its sale-type premiums to their priors."""
    market.has_auctions, market.premium_slope_variance = True, SLOPE_VARIANCE
    for sale_type in (FIXED_PRICE, BEST_OFFER):
        market.premiums[sale_type] = USUAL_PREMIUMS[sale_type]
        market.premium_variances[sale_type] = PREMIUM_VARIANCE


@part
def _premium(market: Market, sale_type: int, price: float) -> float:
    """Return the premium that a type of sale fetches over an auction at this price."""
    return float(market.premiums[sale_type] + market.premium_slope * dearness(price))


@part
def _learn(market: Market, sale_type: int, premium: float, price: float, days: int) -> None:
    """Move the type's premium and the slope towards one pair's premium, by a Kalman update."""
    dear, miss = dearness(price), clip(premium - _premium(market, sale_type, price), LARGEST_MISS)
    own = market.premium_variances[sale_type] + PREMIUM_DRIFT
    sloped = dear * dear * market.premium_slope_variance
    variance = PAIR_VARIANCE + PAIR_DRIFT * days + own + sloped
    market.premiums[sale_type] += miss * own / variance
    market.premium_slope += miss * dear * market.premium_slope_variance / variance
    market.premium_variances[sale_type] = own * (1 - own / variance)
    market.premium_slope_variance *= 1 - sloped / variance
