"""The forms in which names are compared.

A *key* is loose: `#004/102` is 4, and `Mew-Holo` is `Mew`. Derived ids are digests of keys, so a
key must never change. A *spelling* keeps all that could tell two cards of one key apart.
"""

import polars as pl

_SYNONYMS = {"first": "1st", "ed": "edition"}
#: Words that graders and catalogues add or omit freely.
_FILLER = ["", "edition", "error", "copyright"]
_HOLO = ["holo", "holofoil"]
_PLAIN = ["normal", "regular", "standard", "base", "nonholo", "nonfoil"]
#: Words that one catalogue adds to a card whose number already says as much.
_ARTWORK = ["full", "art", "fa", "alternate", "alt", "secret", "hyper", "rainbow", "rare"]
_SIGN = r"[\p{S}!?*%--$^`\xb4|~=<>®©™]|[\p{L}--\p{Latin}]\p{M}*"
FLAGS = {"is_first_edition": "1st", "is_shadowless": "shadowless", "is_unlimited": "unlimited"}


def _unaccented(text: pl.Expr) -> pl.Expr:
    plain = text.fill_null("").str.normalize("NFKD").str.replace_all(r"\p{M}|['’]", "")
    return plain.str.to_lowercase()


def words(text: pl.Expr) -> pl.Expr:
    return _unaccented(text).str.extract_all(r"[\p{L}\p{N}]+")


def _without(words: pl.Expr, dropped: list[str]) -> pl.Expr:
    return words.list.filter(~pl.element().is_in(dropped))


def _key(words: pl.Expr, without: list[str]) -> pl.Expr:
    return _without(words, without).list.unique().list.sort().list.join(" ")


def signs(text: pl.Expr) -> pl.Expr:
    """Symbols such as ♀, and other scripts than Latin with all their marks."""
    visible = text.fill_null("").str.replace_all("[™\ufe0e\ufe0f]", "").str.normalize("NFKC")
    return visible.str.to_lowercase().str.extract_all(_SIGN).list.join("")


def set_key(name: pl.Expr) -> pl.Expr:
    return _without(words(name), ["pokemon", "tcg"]).list.join(" ")


def number_key(number: pl.Expr) -> pl.Expr:
    bare = number.fill_null("").str.to_lowercase().str.replace_all(r"/.*|\.0$|[#\s]", "")
    return bare.str.replace(r"^(\D*)0+(\d)", "${1}${2}")


def number_suffix(number: pl.Expr) -> pl.Expr:
    """What follows the slash: a set's size, or a series of promos. Null where there is none."""
    suffix = number.str.to_lowercase().str.extract(r"/(.+)").str.replace_all(r"[\s-]", "")
    return suffix.str.replace(r"^(\D*)0+(\d)", "${1}${2}")


def name_key(name: pl.Expr) -> pl.Expr:
    return _key(words(name), _HOLO)


def _variant_words(variant: pl.Expr) -> pl.Expr:
    return words(variant).list.eval(pl.element().replace(_SYNONYMS))


def variant_key(variant: pl.Expr, set_name: pl.Expr) -> pl.Expr:
    """PSA repeats the set's name in some variants: `Base Set 1999-2000`."""
    return _key(_variant_words(variant).list.set_difference(words(set_name)), _FILLER)


def unsaid(key: pl.Expr) -> pl.Expr:
    """Without `Unlimited`, which goes without saying."""
    return _key(key.str.split(" "), ["", "unlimited"])


def name_spelling(name: pl.Expr) -> pl.Expr:
    ordered = _without(words(name), _HOLO).list.join(" ")
    is_holo = words(name).list.eval(pl.element().is_in(_HOLO)).list.any()
    return pl.concat_str(
        ordered, signs(name), pl.when(is_holo).then(pl.lit(" holo")), ignore_nulls=True
    )


def variant_spelling(variant: pl.Expr) -> pl.Expr:
    """Editions and finishes may stand anywhere. Other words keep their order."""
    found, loose = _variant_words(variant), ["1st", "shadowless", "reverse", "foil", *_HOLO]
    ordered = _without(found, [*loose, "edition", "unlimited"]).list.join(" ")
    free = found.list.filter(pl.element().is_in(loose)).list.sort().list.join(" ")
    return pl.concat_str(ordered, free, signs(variant), separator=" ").str.strip_chars()


def with_keys(cards: pl.DataFrame) -> pl.DataFrame:
    """For names and printings alike. Each key is worked out once for each distinct text."""
    name, variant, number = pl.col("card_name"), pl.col("variant"), pl.col("card_number")
    key = variant_key(variant, pl.col("set_name"))
    # `Error` alone, or `Gold` in the set Gold Label, is still not the plain card.
    whole = _key(_variant_words(variant), ["", "edition"])
    is_set = set_key(variant) == set_key(pl.col("set_name"))
    each = {
        ("card_number",): {"number_key": number_key(number), "suffix": number_suffix(number)},
        ("card_name",): {
            "name_key": name_key(name),
            "name_spelling": name_spelling(name),
            "name_signs": signs(name),
        },
        ("set_name", "variant"): {
            "variant_key": pl.when((key == "") & ~is_set).then(whole).otherwise(key),
            "variant_spelling": variant_spelling(variant),
            "variant_signs": signs(variant),
        },
    }
    for columns, keys in each.items():
        found = cards.select(columns).unique().with_columns(**keys)
        cards = cards.join(found, columns, "left", nulls_equal=True, maintain_order="left")
    return cards


def with_loose_keys(cards: pl.DataFrame) -> pl.DataFrame:
    """For joining one table to another. From `with_keys`, and the flags where there are any."""
    said = [pl.when(flag).then(pl.lit(word)) for flag, word in FLAGS.items() if flag in cards]
    flagged = pl.concat_str("variant_key", *said, separator=" ", ignore_nulls=True).str.split(" ")
    # A first edition is shadowless.
    implied = (
        pl.when(flagged.list.contains("1st"))
        .then(_key(flagged, ["", "unlimited", "shadowless"]))
        .otherwise(_key(flagged, ["", "unlimited"]))
    )
    cards = cards.with_columns(flagged_key=_key(flagged, [""]), implied_key=implied)
    is_holo = pl.col("name_spelling").str.ends_with(" holo")
    text = pl.concat_str("name_key", "implied_key", separator=" ")
    is_reverse = text.str.contains(r"\brev(erse)?\b")
    variant = pl.col("implied_key")
    says_plain = variant.str.contains(rf"\b(non|{'|'.join(_PLAIN)})\b")
    finish = (
        pl.when(is_reverse)
        .then(pl.lit(""))
        .when(says_plain)
        .then(pl.lit("plain"))
        .when(is_holo | variant.str.contains(r"\bholo(foil)?\b"))
        .then(pl.lit("holo"))
        .otherwise(pl.lit(""))
    )
    rest = _without(variant.str.split(" "), ["non", *_PLAIN])
    core = pl.col("name_key").str.split(" ").list.concat(rest)
    core = core.list.eval(pl.element().replace(_SYNONYMS | {"rev": "reverse"}))
    dropped = ["", "edition", "unlimited", *_HOLO]
    return cards.with_columns(
        finish=finish,
        core=pl.when(is_reverse | says_plain)
        .then(_key(core, [*dropped, "foil"]))
        .otherwise(_key(core, dropped)),
    ).with_columns(bare_core=_key(pl.col("core").str.split(" "), _ARTWORK))
