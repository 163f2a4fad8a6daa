"""Cleans up the text that people and spreadsheets leave in cells."""

import polars as pl

NOTHING = ["na", "n/a", "nan", "null", "none", "\\n", "-", "--", "–", "—"]
_YES = "true t yes y 1 1.0 x ✓ wahr vrai verdadero ja oui"
_NO = "false f no n 0 0.0 - falsch faux falso nein non"
FLAG_WORDS = {word: words == _YES for words in (_YES, _NO) for word in words.split()}


def tidy(text: pl.Expr) -> pl.Expr:
    """Trim text, make blanks null, and unwrap the `="004"` or `'004` that keeps a cell as text."""
    visible = text.str.replace_all("[\0\ufeff\u200b\u200e\u200f]", "")
    trimmed = visible.str.replace_all("\xa0", " ").str.strip_chars()
    unwrapped = trimmed.str.replace(r"""^="(.*)"$|^'([\d=+@-].*)$""", "${1}${2}")
    return unwrapped.replace("", None)


def as_text(values: pl.Series) -> pl.Series:
    """Turn cells of any type into tidy text, with nulls for blanks and 4.0 written as 4."""
    text = values.cast(pl.String)
    if values.dtype.is_float():
        text = text.str.strip_suffix(".0").replace("NaN", None)
    return evaluate(text, tidy(pl.first())).str.normalize("NFC")


def map_distinct(values: pl.Series, distinct: pl.Series, results: pl.Series) -> pl.Series:
    """Map each of `values` to the item of `results` at its position in `distinct`."""
    if distinct.equals(results, check_dtypes=True):
        return values
    return values.replace_strict(distinct, results, return_dtype=results.dtype)


def evaluate(values: pl.Series, expression: pl.Expr) -> pl.Series:
    """Apply an expression to a series, which the expression names as `pl.first()`."""
    return values.to_frame().select(expression).to_series()
