"""Parses numbers as people write them: `$1,234.50`, `1.234,50`, `1 234`, `85%`."""

import polars as pl

_CODES_IN_TEXT = "usd|eur|gbp|jpy|cad|aud|chf|cny|krw|sek|nzd|hkd|sgd|inr|brl|mxn"
#: These are also parts of ordinary words, so they count only where they stand alone.
LONE_CODES = "nok|dkk|isk|pln|czk|huf|zar"
CURRENCIES = rf"{_CODES_IN_TEXT}|\b(?:{LONE_CODES})\b"
_SIGNS = r"(?:\b(?:us|ca|c|au|a|nz|hk|r|s)\s?)?\$|[€£¥￥円₩₹]|zł|kč"
_CURRENCY = rf"(?i){_SIGNS}|{CURRENCIES}|\bkr\b\.?|kr\.?$"
_CODES = {
    **{"$": "USD", "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD"},
    **{"€": "EUR", "£": "GBP", "¥": "JPY", "￥": "JPY", "円": "JPY", "₩": "KRW", "₹": "INR"},
    **{"ZŁ": "PLN", "KČ": "CZK", "KR.": "KR"},
}
#: Reads one way with a decimal point, and a thousand times larger or smaller with a comma.
AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def find_currency(text: pl.Expr) -> pl.Expr:
    """Extract the code of the currency that a text names, or null. `$12 CAD` gives CAD."""
    mark = pl.coalesce(text.str.extract(f"(?i){CURRENCIES}", 0), text.str.extract(_CURRENCY, 0))
    return mark.str.to_uppercase().str.replace(r"\s", "").replace(_CODES)


def strip_decoration(text: pl.Expr) -> pl.Expr:
    """Strip a number of its currency, per cent sign and spaces. `(5)` becomes `-5`."""
    return (
        text.str.normalize("NFKC")
        .str.replace_all(_CURRENCY, "")
        .str.strip_chars()
        .str.replace(r"\s*%$", "")
        .str.replace_all(r"[\s'’](\d{3})\b", "${1}")
        .str.replace(r"^\(\s*(.*)\)$|^[−-]\s*(.*)$", "-${1}${2}")
    )


def _is_written_with(text: pl.Expr, decimal: str) -> pl.Expr:
    """Mark the texts that are numbers if `decimal` is their decimal mark."""
    group = "," if decimal == "." else r"\."
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return text.str.contains(rf"^[+-]?{whole}([{decimal}]\d*)?([eE][+-]?\d+)?$")


def parse_number(text: pl.Expr, decimal: str) -> pl.Expr:
    """Parse digits with that decimal mark as a float, giving null where they are no number."""
    digits = text.str.replace_all("," if decimal == "." else ".", "", literal=True)
    value = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.when(_is_written_with(text, decimal)).then(value)


def count_decimal_votes(text: pl.Series) -> dict[str, float]:
    """Count, for "." and for ",", the texts that are numbers only if that is the decimal mark."""
    cell = pl.first()
    point, comma = _is_written_with(cell, "."), _is_written_with(cell, ",")
    votes = {".": (point & ~comma).sum(), ",": (comma & ~point).sum()}
    # Nothing writes both 950 and 10,500 and means ten and a half. This weighs less than any proof.
    has_whole = cell.str.contains(r"^\d{1,3}$").any()
    for decimal, group in (".,", ",."):
        padded = (cell.str.contains(AMBIGUOUS) & cell.str.contains(rf"[{group}]\d\d0$")).any()
        votes[decimal] += (has_whole & padded) * 1e-6
    return text.to_frame().select(**votes).row(0, named=True)
