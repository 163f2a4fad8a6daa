"""Finding rows by a few words, whatever their case and accents."""

import polars as pl


def matching(rows: pl.DataFrame, words: str, *columns: str) -> pl.DataFrame:
    if not words.split():
        return rows
    text = pl.concat_str(columns, separator=" ", ignore_nulls=True)
    wanted = pl.select(_folded(pl.lit(words))).item().split()
    folded = rows.select(_folded(text).alias("text"))
    found = (pl.col("text").str.contains(_pattern(word)) for word in ["", *wanted])
    return rows.filter(folded.select(pl.all_horizontal(found)).to_series())


def _pattern(word: str) -> str:
    """A number counts only from its start, so that "psa 9" does not find 1999."""
    return (r"(^|\D)" if word[:1].isdigit() else "") + pl.escape_regex(word)


def _folded(text: pl.Expr) -> pl.Expr:
    return text.str.normalize("NFKD").str.replace_all(r"\p{M}", "").str.to_lowercase()
