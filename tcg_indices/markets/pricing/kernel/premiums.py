"""What a fixed price or an accepted offer fetches over an auction, learned from a set's sales.

The evidence is a pair: an auction and another type of sale, one after the other in one atom.
Either may come first, so a trend that lags biases the premium neither way.
"""

from tcg_indices.markets.pricing.kernel.compiling import jitable
from tcg_indices.markets.pricing.kernel.trend import sum_trend
from tcg_indices.markets.pricing.kernel.weights import clip, measure_dearness
from tcg_indices.markets.pricing.records import (
    AUCTION,
    BEST_OFFER,
    FIXED_PRICE,
    UNSTATED,
    Arrays,
    Records,
    Sale,
    Submarket,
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


@jitable
def take_off_premiums(model: Arrays, today: Records[Sale]) -> None:
    """Lower the `price` of the day's fixed-price and best-offer sales to auction terms.

    The premiums are first updated from the day's sales. Until a set has had an auction there is
    nothing to compare with, and prices stay as paid.
    """
    for sale in today:
        if sale.sale_type == UNSTATED:
            continue
        atom = model.atoms[sale.atom]
        market, paid = model.markets[atom.market], sale.paid - sum_trend(atom, model.walks)
        if sale.sale_type == AUCTION and not market.has_auctions:
            _reset_premiums(market)
        if atom.last_type != UNSTATED and (atom.last_type == AUCTION) != (
            sale.sale_type == AUCTION
        ):
            rise, days = paid - atom.last_paid, sale.day - atom.last_typed_on
            if sale.sale_type == AUCTION:
                _learn_premium(market, atom.last_type, -rise, sale.paid - rise / 2, days)
            else:
                _learn_premium(market, sale.sale_type, rise, sale.paid - rise / 2, days)
        atom.last_type, atom.last_typed_on, atom.last_paid = sale.sale_type, sale.day, paid
    for sale in today:
        if sale.sale_type in (FIXED_PRICE, BEST_OFFER):
            market = model.markets[model.atoms[sale.atom].market]
            sale.price = sale.paid - _predict_premium(market, sale.sale_type, sale.paid)


@jitable
def _reset_premiums(market: Submarket) -> None:
    """Mark the market as having auctions, and set its sale-type premiums to their priors."""
    market.has_auctions, market.premium_slope_variance = True, SLOPE_VARIANCE
    for sale_type in (FIXED_PRICE, BEST_OFFER):
        market.premiums[sale_type] = USUAL_PREMIUMS[sale_type]
        market.premium_variances[sale_type] = PREMIUM_VARIANCE


@jitable
def _predict_premium(market: Submarket, sale_type: int, price: float) -> float:
    """Return what a type of sale fetches over an auction at this price, both in logs."""
    return float(market.premiums[sale_type] + market.premium_slope * measure_dearness(price))


@jitable
def _learn_premium(
    market: Submarket, sale_type: int, premium: float, price: float, days: int
) -> None:
    """Move a sale type's premium, and its slope by price, towards one observed `premium`.

    It was seen between an auction and a sale of that type, `days` apart. This is a Kalman update.
    """
    dear, miss = (
        measure_dearness(price),
        clip(premium - _predict_premium(market, sale_type, price), LARGEST_MISS),
    )
    type_variance = market.premium_variances[sale_type] + PREMIUM_DRIFT
    sloped = dear * dear * market.premium_slope_variance
    variance = PAIR_VARIANCE + PAIR_DRIFT * days + type_variance + sloped
    market.premiums[sale_type] += miss * type_variance / variance
    market.premium_slope += miss * dear * market.premium_slope_variance / variance
    market.premium_variances[sale_type] = type_variance * (1 - type_variance / variance)
    market.premium_slope_variance *= 1 - sloped / variance
