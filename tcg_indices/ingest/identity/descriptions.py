"""What a printing is in a collector's terms, however its catalogue spells it.

`Full Art/Umbreon Vmax`, #215, `Secret`, in `2021 Pokemon Sword Shield Evolving Skies`, is the name
`umbreon vmax`, in English, of no special edition, in the styles full art, secret and alt art.
"""

import polars as pl

from tcg_indices.domain.names.everyday_words import (
    ENGLISH,
    FIRST_EDITION,
    SHADOWLESS,
    UNLIMITED,
    WORDS,
    match_any,
)
from tcg_indices.domain.names.labels import FULL_ART
from tcg_indices.domain.names.set_names import read_set_name
from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import name_keys

#: Graders call every card with such a name a full art.
ALWAYS_FULL_ART = r" v(?:max|star)$"
_SIGNS = {
    **{"☆": " star ", "★": " star ", "◇": " prism star ", "δ": " delta "},
    **{"♀": " f ", "♂": " m ", "&": " "},
}
_SAME_WORDS = {f" {a.replace(' ', '  ')} ": f" {b} " for a, b in WORDS["same_words"].items()}
#: The M of M Charizard EX.
_MEGA = r" m ( \w+ (?: [xy] )? ex )"
#: What a catalogue puts around a card's own name.
_AROUND_A_NAME = (
    rf"{FULL_ART}|[(\[][^)\]]*[)\]]|-(?:holo|hyper)$| - \S*\d\S*|(?: ?[☆★δ]| (?:gold )?star$)"
)
_SETS = pl.Schema(
    {
        "set_name": pl.String(),
        "game": pl.String(),
        "known_set": pl.String(),
        "set_size": pl.String(),
        "set_language": pl.String(),
        "set_edition": pl.String(),
        "set_part": pl.String(),
        "is_pokemon": pl.Boolean(),
        "is_promo": pl.Boolean(),
        "has_rainbows": pl.Boolean(),
    }
)


def split_words(text: pl.Expr) -> pl.Expr:
    """Return a text's words, with those that mean the same made the same: `LVX` is `lv x`."""
    # Each word stands between spaces of its own, so that only whole words are replaced.
    padded = " " + name_keys.words(text.str.replace_many(_SIGNS)).list.join("  ") + " "
    plain = padded.str.replace_many(_SAME_WORDS).str.replace(_MEGA, " mega ${1}")
    return plain.str.extract_all(r"\S+")


def read_remarks(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """Add the `written_language`, `editions`, `finish` and `styles` that a column's words name.

    Its other words go into `rest`, but for those that any ordinary card may have, such as `rare`.
    """
    text = pl.col("_text")
    remarks = rows.select(pl.col(column).unique()).with_columns(_text=column)
    kinds = {
        "editions": WORDS["editions"],
        "languages": WORDS["languages"],
        "finishes": WORDS["finishes"],
        "styles": WORDS["styles"],
    }
    for kind, patterns in kinds.items():
        pattern, phrase = match_any(patterns.values()), pl.element()
        name = pl.coalesce(
            pl.when(phrase.str.contains(f"^(?:{own})$")).then(pl.lit(name))
            for name, own in patterns.items()
        )
        remarks = remarks.with_columns(
            text.str.extract_all(pattern).list.eval(name).alias(kind),
            text.str.replace_all(pattern, "|"),
        )
    rest = text.str.replace_all(match_any(WORDS["cards"]["usual"]), "").str.extract_all(r"\w+")
    remarks = remarks.select(
        column,
        "editions",
        "styles",
        written_language=pl.col("languages").list.first(),
        finish=pl.coalesce(
            *(
                pl.when(pl.col("finishes").list.contains(finish)).then(pl.lit(finish))
                for finish in WORDS["finishes"]
            ),
            pl.lit(""),
        ),
        rest=rest.list.eval(pl.element().str.replace(r"^0+(\d)", "$1")),
    )
    return rows.join(remarks, column, "left", maintain_order="left")


def choose_edition(editions: pl.Expr) -> pl.Expr:
    """Pick from each list of editions 1st Edition, else Shadowless, else Unlimited, else null."""
    return pl.coalesce(
        pl.when(editions.list.contains(edition)).then(pl.lit(edition))
        for edition in (FIRST_EDITION, SHADOWLESS, UNLIMITED)
    )


def add_set_facts(cards: pl.DataFrame) -> pl.DataFrame:
    """Add what the `set_name` and `game` of each row say of its set, such as `set_language`."""
    facts = []
    for name, game in cards.select("set_name", "game").unique().rows():
        read, whole = read_set_name(name or "", game), f"{name} {game}".lower().replace("é", "e")
        known = read.known[0] if len(read.known) == 1 else None
        english = known if read.language in (None, ENGLISH) else None
        is_pokemon = bool(read.known) or "pokemon" in whole
        era = {*known.series} if known else {*WORDS["cards"]["rainbow_series"]}
        has_rainbows = is_pokemon and not era.isdisjoint(WORDS["cards"]["rainbow_series"])
        about = read.language, read.edition, read.part, is_pokemon, read.is_promo, has_rainbows
        facts.append((name, game, english and english.name, english and english.size, *about))
    sets = pl.DataFrame(facts, _SETS, orient="row")
    return cards.join(sets, ["set_name", "game"], "left", nulls_equal=True, maintain_order="left")


def describe_printings(printings: Printings) -> pl.DataFrame:
    """Add each printing's `name` as words, `number`, `language`, `edition`, `finish` and `styles`.

    Give whole sets, since some styles show only beside the other cards of a name.
    """
    name = pl.col("card_name").str.replace("(?i)prism star", "◇")
    variant = pl.col("variant")
    own_name = name.str.replace_all(_AROUND_A_NAME, " ")
    around = name.str.extract_all(_AROUND_A_NAME).list.join(" ").str.replace(r" - \S*\d\S*", "")
    cards = name_keys.add_once(
        add_set_facts(printings),
        ["card_name"],
        name=split_words(own_name).list.filter(pl.element() != "and"),
        name_signs=list_signs(own_name),
        around=split_words(around).list.join(" "),
    )
    cards = name_keys.add_once(cards, ["variant"], variant_text=split_words(variant).list.join(" "))
    cards = name_keys.add_once(
        cards, ["card_number"], number=name_keys.number_key(pl.col("card_number"))
    )
    cards = cards.with_columns(remarks=pl.concat_str("around", "variant_text", separator=" | "))
    cards = add_rarity_styles(read_remarks(cards, "remarks"))
    flagged = (
        pl.when(flag).then(pl.lit(edition))
        for flag, edition in (("is_first_edition", FIRST_EDITION), ("is_shadowless", SHADOWLESS))
    )
    editions = pl.concat_list("editions", "set_edition", *flagged)
    is_latin = ~pl.concat_str("set_name", "card_name").str.contains(
        r"[\p{L}--\p{Latin}--\p{Greek}]"
    )
    # A variant may repeat the set's name, and a name the card's number: `Dark Charizard (21)`.
    set_words = name_keys.words(pl.col("set_name").str.replace_all(r"\d+", ""))
    cards = name_keys.add_once(cards, ["set_name"], self_evident=set_words)
    cards = cards.with_columns(self_evident=pl.concat_list("self_evident", "number"))
    cards = cards.with_columns(
        language=pl.coalesce(
            name_keys.usual_language(pl.col("language")),
            "written_language",
            "set_language",
            pl.when(is_latin).then(pl.lit(ENGLISH)),
        ),
        edition=choose_edition(editions).fill_null(UNLIMITED),
        is_shadowless=editions.list.contains(SHADOWLESS),
        rest=pl.col("rest").list.set_difference("self_evident"),
        name_text=pl.col("name").list.join(" "),
    )
    return _add_unwritten_styles(cards)


def list_signs(text: pl.Expr) -> pl.Expr:
    """Return the symbols of a name that `split_words` does not turn into words."""
    return name_keys.signs(text.str.replace_many(_SIGNS))


def add_rarity_styles(cards: pl.DataFrame) -> pl.DataFrame:
    """Add to the `styles` of Pokémon cards those that their `rarity` names."""
    rarities = cards.select(pl.col("rarity").unique()).with_columns(
        text=split_words(pl.col("rarity")).list.join(" ")
    )
    rarities = read_remarks(rarities, "text").select("rarity", of_rarity="styles")
    both = cards.join(rarities, "rarity", "left", nulls_equal=True, maintain_order="left")
    joined = pl.col("styles").list.set_union("of_rarity")
    return both.with_columns(styles=pl.when("is_pokemon").then(joined).otherwise("styles")).drop(
        "of_rarity"
    )


def _add_unwritten_styles(cards: pl.DataFrame) -> pl.DataFrame:
    """Add the styles that collectors know a Pokémon card by, and that catalogues leave out."""
    name, place = pl.col("name_text"), pl.col("number").cast(pl.Int32, strict=False)
    has = {style: pl.col("styles").list.contains(style) for style in WORDS["styles"]}
    unwritten = {
        style: pl.any_horizontal(
            pl.col("known_set").eq_missing(known) & place.is_in(numbers).fill_null(False)
            for known, numbers in sets.items()
        )
        for style, sets in WORDS["numbers"].items()
    }
    # Of two neighbouring numbers with one name, the second has the alternate art.
    namesakes = pl.struct("set_id", name, place)
    follows = pl.struct("set_id", name, place - 1).is_in(namesakes.implode()) & place.is_not_null()
    may_have_alt_art = name.str.contains(r" (?:v|vmax)$|\w \w+ gx$") & ~pl.col("is_promo")
    is_unsaid = ~has["alt art"].any().over("set_id", name)
    is_alt_art = has["alt art"] | unwritten["alt art"] | (follows & may_have_alt_art & is_unsaid)
    is_other_secret = has["secret"] & ~pl.col("is_alt_art") & pl.col("has_rainbows")
    is_rainbow = has["rainbow"] | (is_other_secret & ~name.str.ends_with(" v"))
    unwritten |= {
        "alt art": pl.col("is_alt_art"),
        "rainbow": is_rainbow,
        "secret": is_rainbow,
        "gold": is_other_secret & ~name.str.contains(r" (?:gx|vmax|vstar)$"),
        "full art": is_rainbow | pl.col("is_alt_art") | name.str.contains(ALWAYS_FULL_ART),
    }
    # Lists are slow to extend, so the styles are joined as text first.
    new = (pl.when(is_so, "is_pokemon", ~has[s]).then(pl.lit(s)) for s, is_so in unwritten.items())
    joined = pl.concat_str(pl.col("styles").list.join(","), *new, separator=",", ignore_nulls=True)
    return cards.with_columns(is_alt_art=is_alt_art).with_columns(
        styles=joined.str.extract_all("[^,]+")
    )
