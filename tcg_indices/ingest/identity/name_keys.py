"""The forms in which names are compared, by the matcher and by the search.

A *key* is loose: `#004/102` is 4, and `Mew-Holo` is `Mew`. A *spelling* keeps all that could tell
two cards of one key apart.
"""

import re
import tomllib
from importlib.resources import files

import polars as pl

WORDS = tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))
PARTS = ["set_name", "card_number", "card_name", "variant"]
FLAGS = {"is_first_edition": "1st", "is_shadowless": "shadowless", "is_unlimited": "unlimited"}

# Derived ids are digests of keys, so these can never change, and are not in words.toml.
SYNONYMS = {"first": "1st", "ed": "edition"}
_FILLER = ["", "edition", "error", "copyright"]
_HOLO = ["holo", "holofoil"]
_SIGN = r"[\p{S}!?*%--$^`\xb4|~=<>®©™]|[\p{L}--\p{Latin}]\p{M}*"


def fold(text: pl.Expr) -> pl.Expr:
    """Return the text in lower case, without accents and apostrophes."""
    plain = text.fill_null("").str.normalize("NFKD").str.replace_all(r"\p{M}|['’]", "")
    return plain.str.to_lowercase()


def words(text: pl.Expr) -> pl.Expr:
    """List a text's words in lower case, without accents and punctuation."""
    return fold(text).str.extract_all(r"[\p{L}\p{N}]+")


def holds_words(text: pl.Expr, part: pl.Expr) -> pl.Expr:
    """Mark the texts that have every word of `part`, in any order."""
    return words(part).list.set_difference(words(text)).list.len() == 0


def _without(words: pl.Expr, dropped: list[str]) -> pl.Expr:
    """Remove the given words from each list of words."""
    return words.list.filter(~pl.element().is_in(dropped))


def _key(words: pl.Expr, without: list[str]) -> pl.Expr:
    """Join each list's distinct words in sorted order, leaving out those in `without`."""
    return _without(words, without).list.unique().list.sort().list.join(" ")


def signs(text: pl.Expr) -> pl.Expr:
    """Return the text's symbols, such as ♀, and its letters in other scripts than Latin."""
    visible = text.fill_null("").str.replace_all("[™\ufe0e\ufe0f]", "").str.normalize("NFKC")
    return visible.str.to_lowercase().str.extract_all(_SIGN).list.join("")


def set_key(name: pl.Expr) -> pl.Expr:
    """Return the words of a set's name, without `Pokémon` and `TCG`."""
    return _without(words(name), ["pokemon", "tcg"]).list.join(" ")


def number_key(number: pl.Expr) -> pl.Expr:
    """Return a card's number without its `#`, its leading zeros and its set's size."""
    bare = number.fill_null("").str.to_lowercase().str.replace_all(r"/.*|\.0$|[#\s]", "")
    return bare.str.replace(r"^(\D*)0+(\d)", "${1}${2}")


def number_suffix(number: pl.Expr) -> pl.Expr:
    """Return what follows the slash, which is a set's size or a series of promos, or null."""
    suffix = number.str.to_lowercase().str.extract(r"/(.+)").str.replace_all(r"[\s-]", "")
    return suffix.str.replace(r"^(\D*)0+(\d)", "${1}${2}")


def name_key(name: pl.Expr) -> pl.Expr:
    """Return the words of a card's name in alphabetical order, without `Holo`."""
    return _key(words(name), _HOLO)


def _name_spelling(name: pl.Expr) -> pl.Expr:
    """Normalise a card's name to its words in order, its symbols, and any "holo" last."""
    ordered = _without(words(name), _HOLO).list.join(" ")
    is_holo = words(name).list.eval(pl.element().is_in(_HOLO)).list.any()
    return pl.concat_str(
        ordered, signs(name), pl.when(is_holo).then(pl.lit(" holo")), ignore_nulls=True
    )


def _variant_words(variant: pl.Expr) -> pl.Expr:
    """Split a variant into words, replacing each synonym with its standard form."""
    return words(variant).list.eval(pl.element().replace(SYNONYMS))


def variant_key(variant: pl.Expr, set_name: pl.Expr) -> pl.Expr:
    """Return a variant's words, sorted, without filler and without those of the set's name.

    PSA repeats the set's name in a variant: `Base Set 1999-2000`.
    """
    return _key(_variant_words(variant).list.set_difference(words(set_name)), _FILLER)


def drop_unlimited(key: pl.Expr) -> pl.Expr:
    """Take `unlimited` out of a variant's key."""
    return _key(key.str.split(" "), ["", "unlimited"])


def variant_spelling(variant: pl.Expr) -> pl.Expr:
    """Return the variant's words in order, then its editions and finishes, sorted."""
    written, loose = _variant_words(variant), ["1st", "shadowless", "reverse", "foil", *_HOLO]
    ordered = _without(written, [*loose, "edition", "unlimited"]).list.join(" ")
    free = written.list.filter(pl.element().is_in(loose)).list.sort().list.join(" ")
    return pl.concat_str(ordered, free, signs(variant), separator=" ").str.strip_chars()


def usual_language(language: pl.Expr) -> pl.Expr:
    """Return `Japanese` for `jp`, an unknown language as it is written, and null for a blank."""
    names = {w: name for name, codes in WORDS["languages"].items() for w in (name.lower(), *codes)}
    code = language.str.to_lowercase().str.replace(r"^en[-_]\w\w$", "en")
    return code.replace_strict(names, default=language, return_dtype=pl.String).replace("", None)


def usual_rarity(rarity: pl.Expr) -> pl.Expr:
    """Return `Secret Rare` for `ScR`, and null for a rarity that words.toml does not list."""
    names = {
        re.sub(r"\W", "", spelling.lower()): name
        for name, others in WORDS["rarities"]["names"].items()
        for spelling in (name, *others)
    }
    letters = fold(rarity).str.replace_all(r"[\W_]", "")
    return letters.replace_strict(names, default=None, return_dtype=pl.String)


def binding_rarity() -> pl.Expr:
    """Return a card's standard rarity if its number is of a form that rarities share, else null.

    `LOB-EN001` is such a number. For these cards, a different rarity rules a match out.
    """
    is_shared = pl.col("card_number").str.contains("(?i)" + WORDS["rarities"]["shared_numbers"])
    return pl.when(is_shared).then(usual_rarity(pl.col("rarity")))


def add_once(cards: pl.DataFrame, columns: list[str], **values: pl.Expr) -> pl.DataFrame:
    """Add columns that depend only on `columns`, computing them once for each distinct case."""
    distinct = cards.select(columns).unique().with_columns(**values)
    rest = cards.drop(*values, strict=False)
    return rest.join(distinct, columns, "left", nulls_equal=True, maintain_order="left")


def add_keys(cards: pl.DataFrame) -> pl.DataFrame:
    """Add the normalised forms of each card's number, name and variant, for comparing cards.

    They are `number_key`, `suffix`, and a `_key`, `_spelling` and `_signs` of name and variant.
    """
    set_name, number, name, variant = map(pl.col, PARTS)
    key = variant_key(variant, set_name)
    # `Error` alone, or `Gold` in the set Gold Label, is still not the plain card.
    is_lost = (key == "") & (set_key(variant) != set_key(set_name))
    whole = _key(_variant_words(variant), ["", "edition"])
    cards = add_once(
        cards, ["card_number"], number_key=number_key(number), suffix=number_suffix(number)
    )
    cards = add_once(
        cards,
        ["card_name"],
        name_key=name_key(name),
        name_spelling=_name_spelling(name),
        name_signs=signs(name),
    )
    return add_once(
        cards,
        ["set_name", "variant"],
        variant_key=pl.when(is_lost).then(whole).otherwise(key),
        variant_spelling=variant_spelling(variant),
        variant_signs=signs(variant),
    )


def add_loose_keys(cards: pl.DataFrame) -> pl.DataFrame:
    """Add the columns of `add_keys`, and looser ones that match a card as another table spells it.

    `flagged_key` and `implied_key` are the variant with its edition flags. `core` joins name and
    variant without the `finish`, and `bare_core` also leaves out words such as `Full Art`.
    """
    editions = [pl.when(flag).then(pl.lit(word)) for flag, word in FLAGS.items() if flag in cards]
    flagged = pl.concat_str("variant_key", *editions, separator=" ", ignore_nulls=True).str.split(
        " "
    )
    # A first edition is shadowless.
    implied = (
        pl.when(flagged.list.contains("1st"))
        .then(_key(flagged, ["", "unlimited", "shadowless"]))
        .otherwise(_key(flagged, ["", "unlimited"]))
    )
    cards = add_keys(cards).with_columns(flagged_key=_key(flagged, [""]), implied_key=implied)
    variant, plain = pl.col("implied_key"), ["non", *WORDS["finishes"]["plain"]]
    is_holo = pl.col("name_spelling").str.ends_with(" holo")
    is_reverse = pl.concat_str("name_key", variant, separator=" ").str.contains(r"\brev(erse)?\b")
    says_plain = variant.str.contains(rf"\b({'|'.join(plain)})\b")
    finish = (
        pl.when(is_reverse)
        .then(None)
        .when(says_plain)
        .then(pl.lit("plain"))
        .when(is_holo | variant.str.contains(r"\bholo(foil)?\b"))
        .then(pl.lit("holo"))
    )
    core = pl.col("name_key").str.split(" ").list.concat(_without(variant.str.split(" "), plain))
    core = core.list.eval(pl.element().replace(SYNONYMS | {"rev": "reverse"}))
    dropped = ["", "edition", "unlimited", *_HOLO]
    return cards.with_columns(
        finish=finish.fill_null(""),
        core=pl.when(is_reverse | says_plain)
        .then(_key(core, [*dropped, "foil"]))
        .otherwise(_key(core, dropped)),
    ).with_columns(bare_core=_key(pl.col("core").str.split(" "), WORDS["finishes"]["artwork"]))
