"""Names that nearly match. They are shown to the user, and never joined."""

import numpy as np
import polars as pl
from rapidfuzz import fuzz, process

from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import name_keys
from tcg_indices.ingest.identity.candidate_sets import Set, list_sets

#: Past so many names, only those that are spelled right are looked for in other sets.
_MOST_SEARCHED = 2_000
_MOST_COMPARED = 500


def _compare(pairs: pl.DataFrame, column: str, *, by_words: bool = False) -> pl.Series:
    """Return how alike a text column and its `_right` twin are in each row, from 0 to 1."""
    sides = (pairs[name].fill_null("").to_list() for name in (column, f"{column}_right"))
    scorer = fuzz.token_set_ratio if by_words else fuzz.ratio
    return (
        pl.Series(process.cpdist(*sides, scorer=scorer) if pairs.height else [], dtype=pl.Float64)
        / 100
    )


def guess_printings(names: pl.DataFrame, printings: Printings, most: int) -> pl.DataFrame:
    """Return each name's `entry` with the ids of up to `most` `likely` printings, best first.

    Likeness is by fuzzy spelling. A name that resembles no printing is left out.
    """
    if names.is_empty() or printings.is_empty():
        return pl.DataFrame(schema={"entry": pl.UInt32, "likely": pl.List(pl.Int64)})
    columns = [
        pl.col("set_id", "number_key", "name_key", "variant_key"),
        name_keys.set_key(pl.col("set_name")),
    ]
    wanted = name_keys.add_keys(names).select("entry", *columns)
    number, name = name_keys.number_key(pl.col("card_number")), pl.col("card_name")
    card_names = printings.select(name.unique()).with_columns(name_key=name_keys.name_key(name))
    known = printings.join(card_names, "card_name").with_columns(number_key=number)
    near = wanted.join(_find_nearest_names(wanted["name_key"], card_names["name_key"]), "name_key")
    ids = pl.concat(
        frame.select("entry", "printing_id")
        for frame in (
            wanted.filter(pl.col("number_key") != "").join(known, ["set_id", "number_key"]),
            wanted.join(known, "name_key"),
            near.join(known, left_on="nearest", right_on="name_key"),
        )
    ).unique()
    known = name_keys.add_keys(printings.join(ids, "printing_id", "semi")).select(
        "printing_id", *columns
    )
    pairs = ids.join(wanted, "entry").join(known, "printing_id")
    same_set = (pl.col("set_id") == pl.col("set_id_right")).fill_null(False)
    variants = _compare(pairs, "variant_key")
    is_plain = pl.col("variant_key_right").str.contains(r"^(?:(?:holofoil|normal|unlimited) ?)*$")
    score = (
        3 * _compare(pairs, "name_key", by_words=True)
        + _compare(pairs, "name_key")
        + pl.when(variants > 0.5).then(variants).otherwise(is_plain * 0.4)
        + 2 * pl.max_horizontal(same_set * 1.25, _compare(pairs, "set_name", by_words=True))
        + 2 * (pl.col("number_key") == pl.col("number_key_right"))
    )
    best = pl.col("printing_id").sort_by(-pl.col("score"), "printing_id").head(most)
    return (
        pairs.with_columns(score=score)
        .filter(pl.col("score") > 4.5)
        .group_by("entry")
        .agg(likely=best)
    )


def _find_nearest_names(wanted: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Pair unknown names with up to three known names that are spelled most like each."""
    known = known.unique().sort()
    unknown = wanted.filter(~wanted.is_in(known.implode())).unique().sort().head(_MOST_SEARCHED)
    scores = process.cdist(
        unknown.to_list(), known.to_list(), scorer=fuzz.ratio, score_cutoff=75, dtype=np.uint8
    )
    rows, columns = np.nonzero(scores)
    pairs = pl.DataFrame(
        {"name_key": unknown[rows], "nearest": known[columns], "score": scores[rows, columns]}
    )
    return pairs.filter(
        pl.col("score").rank("ordinal", descending=True).over("name_key") <= 3
    ).drop("score")


def pair_printings(printings: Printings) -> pl.DataFrame:
    """Return the pairs of printings in one set that may be one card under two spellings.

    The columns are `printing_id` and `printing_id_right`.
    """
    number, name = pl.col("number_key"), pl.col("name_key")
    # Keys are slow to work out, and most printings have nothing to be compared with.
    printings = printings.with_columns(
        number_key=name_keys.number_key(pl.col("card_number"))
    ).filter((pl.len().over("set_id", number) > 1) | (number == "").any().over("set_id"))
    cards = name_keys.add_loose_keys(printings).select(
        "printing_id",
        "set_id",
        "number_key",
        "name_key",
        "implied_key",
        "name_spelling",
        "name_signs",
        "core",
        "finish",
        "suffix",
    )

    def same(column: str) -> pl.Expr:
        return pl.col(column).eq_missing(pl.col(f"{column}_right"))

    def digits(column: str) -> pl.Expr:
        """Mark the pairs that have the same digits in this column."""
        sides = [pl.col(c).str.replace_all(r"\D", "") for c in (column, f"{column}_right")]
        return sides[0] == sides[1]

    compared = cards.filter(pl.len().over("set_id", number) <= _MOST_COMPARED)
    pairs = compared.join(compared, ["set_id", "number_key"]).filter(
        pl.col("printing_id") < pl.col("printing_id_right"),
        same("name_signs"),
        same("suffix") | pl.any_horizontal(pl.col("suffix", "suffix_right").is_null()),
        digits("name_key"),
        digits("implied_key"),
    )
    # With no number to agree, Fighting Energy is too like Lightning Energy.
    least = pl.when(number.str.contains(r"\d")).then(0.8).otherwise(0.92)
    is_holo_pair = (pl.col("finish") == "holo") != (pl.col("finish_right") == "holo")
    is_slip = _is_slip("name_key")
    misspelt = pairs.filter(
        (same("implied_key") & is_slip & (_compare(pairs, "name_key") >= least))
        | (same("name_key") & _is_slip("implied_key") & (_compare(pairs, "implied_key") >= 0.93))
        | same("core")
    ).filter(~is_holo_pair)
    on = ["set_id", "name_spelling", "implied_key"]
    numbered = cards.filter(number != "", name != "").filter(pl.len().over(on) == 1)
    unnumbered = cards.filter(number == "").join(numbered, on)
    return pl.concat(p.select("printing_id", "printing_id_right") for p in (misspelt, unnumbered))


def _is_slip(column: str) -> pl.Expr:
    """Mark the pairs that differ as by a typo: not by a further word, nor a letter (Unown D)."""
    left, right = (pl.col(side).str.split(" ") for side in (column, f"{column}_right"))
    differing = left.list.set_symmetric_difference(right)
    are_words = differing.list.eval(pl.element().str.len_chars() > 1).list.all()
    return are_words & (differing.list.len() != 1)


def pair_sets(printings: Printings) -> list[tuple[Set, Set]]:
    """Return the pairs of sets whose names differ as by a typo."""
    sets = [each for each in list_sets(printings) if each.bare][:_MOST_SEARCHED]
    names = [each.bare for each in sets]
    scores = process.cdist(names, names, scorer=fuzz.ratio, score_cutoff=82, dtype=np.uint8)
    pairs = [(sets[a], sets[b]) for a, b in zip(*np.nonzero(np.triu(scores, 1)), strict=True)]

    def may_be_one(a: Set, b: Set) -> bool:
        """Tell whether two sets differ only in long words, not in year, symbols or word count."""
        years = {a.stated_year, b.stated_year} - {None}
        differing = set(a.bare.split()) ^ set(b.bare.split())
        is_slip = len(a.bare.split()) == len(b.bare.split()) and all(len(w) > 3 for w in differing)
        return len(years) < 2 and a.signs == b.signs and is_slip

    return [pair for pair in pairs if may_be_one(*pair)]
