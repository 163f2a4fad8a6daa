"""Matches cards that are named by set, number and variant to printings. Never guesses."""

import polars as pl

from tcg_indices.ingest.layouts.rows import NAMES

_SPELLINGS = {"first": "1st", "ed": "edition"}
#: Words that graders and catalogues add or omit freely.
_FILLER = ["", "edition", "error", "copyright"]


def _words(text: pl.Expr) -> pl.Expr:
    plain = text.fill_null("").str.normalize("NFKD").str.replace_all(r"\p{M}|['’]", "")
    return plain.str.to_lowercase().str.extract_all(r"[\p{L}\p{N}]+")


def _key(words: pl.Expr, without: list[str]) -> pl.Expr:
    return words.list.filter(~pl.element().is_in(without)).list.unique().list.sort().list.join(" ")


def set_key(name: pl.Expr) -> pl.Expr:
    return _words(name).list.filter(~pl.element().is_in(["pokemon", "tcg"])).list.join(" ")


def with_keys(cards: pl.DataFrame) -> pl.DataFrame:
    """Adds the forms in which names are compared. `#004/102` is 4; `Mew-Holo` is `Mew`."""
    number = pl.col("card_number").fill_null("").str.to_lowercase()
    variant = _words(pl.col("variant")).list.eval(pl.element().replace(_SPELLINGS))
    return cards.with_columns(
        set_key=set_key(pl.col("set_name")),
        number_key=number.str.replace_all(r"/.*|\.0$|[#\s]", "").str.replace(
            r"^(\D*)0+(\d)", "${1}${2}"
        ),
        name_key=_key(_words(pl.col("card_name")), ["holo", "holofoil"]),
        full_name=_key(_words(pl.col("card_name")), [""]),
        # PSA repeats the set's name in some variants: "Base Set 1999-2000".
        variant_key=_key(variant.list.set_difference(_words(pl.col("set_name"))), _FILLER),
    )


def _implied(key: pl.Expr) -> pl.Expr:
    """What goes without saying: unlimited, and that a first edition is shadowless."""
    words = key.str.split(" ")
    first = words.list.contains("1st")
    return (
        pl.when(first)
        .then(_key(words, ["", "unlimited", "shadowless"]))
        .otherwise(_key(words, ["", "unlimited"]))
    )


def match(names: pl.DataFrame, printings: pl.DataFrame, *, exclusive: bool) -> pl.DataFrame:
    """Each distinct name, its keys, and the `candidates` that fit it best: one, if all is well.

    In a population report each row is another printing, so with `exclusive` a name that fits a
    printing exactly takes it from a name that fits it loosely.
    """
    names = with_keys(names).with_row_index("name")
    flags = {"is_first_edition": "1st", "is_shadowless": "shadowless", "is_unlimited": "unlimited"}
    flagged = pl.concat_str(
        "variant_key",
        *(pl.when(flag).then(pl.lit(word)) for flag, word in flags.items()),
        separator=" ",
        ignore_nulls=True,
    )
    known = with_keys(printings).with_columns(flagged_key=_key(flagged.str.split(" "), [""]))
    sets = _sets(names, known)
    located = names.drop("set_id").join(sets, on="name")
    numbered = pl.col("number_key") != ""
    pairs = pl.concat(
        [
            located.filter(numbered).join(known, on=["set_id", "number_key"]),
            located.filter(~numbered).join(known, on=["set_id", "name_key"], coalesce=False),
        ],
        how="diagonal",
    )
    variant, name = pl.col("variant_key"), pl.col("name_key")
    closeness = (
        pl.when((variant == pl.col("variant_key_right")) & (variant != ""))
        .then(0)
        .when(variant == pl.col("flagged_key"))
        .then(2)
        .when(_implied(variant) == _implied(pl.col("flagged_key")))
        .then(4)
    )
    distance = pl.col("distance")
    best = (
        pairs.filter(
            (name == pl.col("name_key_right")) | (name == "") | (pl.col("name_key_right") == "")
        )
        .with_columns(distance=closeness + (pl.col("full_name") != pl.col("full_name_right")))
        .filter(distance == distance.min().over("name"))
    )
    if exclusive:
        claim = pl.when(pl.len().over("name") == 1).then(distance // 2)
        best = best.with_columns(claim=claim).filter(
            pl.col("claim").is_null()
            | (pl.col("claim") == pl.col("claim").min().over("printing_id"))
        )
    candidates = best.group_by("name").agg(candidates=pl.col("printing_id").sort())
    home = sets.group_by("name").agg(known_set=pl.col("set_id").min())
    return (
        names.join(candidates, on="name", how="left", maintain_order="left")
        .join(home, on="name", how="left", maintain_order="left")
        .with_columns(pl.col("candidates").fill_null([]))
    )


def _sets(names: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """The sets that each name could be in: by id, else by name or slug, else any."""
    sets = known.select("set_id", "set_key", "set_slug").unique()
    spellings = pl.concat(
        [
            sets.select("set_id", "set_key"),
            sets.select("set_id", set_key=set_key(pl.col("set_slug"))),
        ]
    ).filter(pl.col("set_key") != "")
    without_id = names.filter(pl.col("set_id").is_null()).select("name", "set_key")
    unnamed = without_id.filter(pl.col("set_key") == "")
    return pl.concat(
        frame.select("name", "set_id")
        for frame in (
            names.join(sets, on="set_id", how="semi"),
            without_id.join(spellings, on="set_key"),
            unnamed.join(sets.select("set_id"), how="cross"),
        )
    ).unique()


def describe(name: dict[str, object]) -> str:
    number = name["card_number"] and f"#{name['card_number']}".replace("##", "#")
    variant = name["variant"] and f"({name['variant']})"
    parts = (name[NAMES[1]], number, name["card_name"], variant)
    return " ".join(str(part) for part in parts if part)
