"""Amounts as people read them."""

import math

#: What prices are shown in where no source has named a currency.
ASSUMED = "USD"
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "KRW": "₩"}


def sign(currency: str | None) -> str:
    """Return what stands before an amount in a currency, such as $."""
    return _SIGNS.get(currency or ASSUMED, f"{currency} ")


def money(amount: float, currency: str | None, signed: bool = False) -> str:
    """Write an amount, as $12.50 or $1,250. A fraction of a cent keeps four digits."""
    size = abs(amount)
    decimals = 0 if size >= 999.995 else 2
    if 0 < size < 1 and round(size, 2) != size and not signed:
        decimals = 3 - math.floor(math.log10(size))
    is_zero = round(size, decimals) == 0
    before = "" if is_zero else "−" if amount < 0 else "+" if signed else ""
    return f"{before}{sign(currency)}{size:,.{decimals}f}"


def span(low: float | None, high: float | None, currency: str | None) -> str:
    """Write a range of prices, without the cents where they would claim too much."""
    if low is None or high is None:
        return ""
    return " to ".join(f"{sign(currency)}{end:,.{2 if low < 20 else 0}f}" for end in (low, high))
