"""Formats amounts of money for display."""

import math

#: What prices are shown in where no source has named a currency.
ASSUMED = "USD"
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "KRW": "₩"}


def sign(currency: str | None) -> str:
    """Return the prefix for amounts in a currency: a symbol such as $, or else its code.

    With no currency it is $.
    """
    return _SIGNS.get(currency or ASSUMED, f"{currency} ")


def format_money(amount: float, currency: str | None, signed: bool = False) -> str:
    """Format an amount as $12.50, or from 1,000 up as $1,250. `signed` puts + before a gain.

    Unless `signed`, an amount under 1 with a fraction of a cent gets four significant digits.
    """
    size = abs(amount)
    decimals = 0 if size >= 999.995 else 2
    if 0 < size < 1 and round(size, 2) != size and not signed:
        decimals = 3 - math.floor(math.log10(size))
    is_zero = round(size, decimals) == 0
    plus_or_minus = "" if is_zero else "−" if amount < 0 else "+" if signed else ""
    return f"{plus_or_minus}{sign(currency)}{size:,.{decimals}f}"


def format_price_range(low: float | None, high: float | None, currency: str | None) -> str:
    """Format a price range as `$5.00 to $7.50`, or return "" if either end is missing.

    Cents are left out if `low` is 20 or more.
    """
    if low is None or high is None:
        return ""
    return " to ".join(f"{sign(currency)}{end:,.{2 if low < 20 else 0}f}" for end in (low, high))
