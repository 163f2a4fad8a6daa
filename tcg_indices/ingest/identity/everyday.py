"""Matches a card's name by meaning: in a collector's words, wherever in the row they stand.

A *fit* is a candidate match of a name (an `entry`) with a printing, and has a `distance`. Only
names that people type are read this way, so mending the words never moves a stored price.
"""

from collections import defaultdict

import polars as pl

from tcg_indices.domain.names.everyday_words import (
    ENGLISH,
    FIRST_EDITION,
    SHADOWLESS,
    UNLIMITED,
    WORDS,
    match_any,
)
from tcg_indices.domain.names.set_names import SetName, read_set_name
from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import descriptions, name_keys

#: From this distance on, a fit by spelling may have ignored words such as `Alt Art`.
IGNORING_ARTWORK = 800
#: A fit by this reading is farther than any by spelling.
FARTHER = 5000
_EDITION_OR_LANGUAGE = match_any([*WORDS["editions"].values(), *WORDS["languages"].values(), "1st"])
_KEY = ["entry", "printing_id"]
_NAMESAKES = ["entry", "set_id", "name_text"]
_SET = ["set_name", "year", "game"]
#: These styles do not make a card a second, dearer one of its name.
_PLAIN_STYLES = ["delta", "prime"]


def revise_fits(names: pl.DataFrame, fits: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Add candidate matches by meaning to those by spelling, and drop the contradicted ones.

    Those are of another edition, language, set size or style than the name gives. Names come from
    `titles.tidy`, with their `entry`, the `sets` that their spelling gave, and the `written_set`.
    """
    names = names.with_columns(set_name=pl.coalesce("written_set", "set_code"))
    close = fits.filter(pl.col("distance") < IGNORING_ARTWORK)
    is_open = ~pl.col("entry").is_in(close["entry"].implode())
    names = descriptions.add_set_facts(names).filter(
        pl.col("pinned").is_null(), is_open | _may_contradict()
    )
    if names.is_empty() or printings.is_empty():
        return fits
    settled, fits = (fits.join(names, "entry", how) for how in ("anti", "semi"))
    described = _describe_names(names)
    placed = _list_possible_sets(described, printings)
    sets = pl.concat([placed["set_id"], printings.join(fits, "printing_id", "semi")["set_id"]])
    known = descriptions.describe_printings(
        printings.filter(pl.col("set_id").is_in(sets.implode()))
    )
    pairs = pl.concat([_pair(described, placed, known), fits.select(_KEY)]).unique()
    pairs = pairs.join(fits, _KEY, "left").join(described, "entry").join(known, "printing_id")
    pairs = _read_pairs(pairs)
    distance = pl.coalesce("distance", pl.when(_is_the_card()).then(_measure_distance()))
    pairs = pairs.with_columns(distance=distance.cast(pl.Int32))
    agreeing = pairs.filter(~_is_contradicted(), ~_has_another_cards_style()).drop_nulls("distance")
    return pl.concat([settled, agreeing.select(fits.columns)])


def _may_contradict() -> pl.Expr:
    """Mark the names that give an edition, a language, or a size that is not their set's."""
    parts = ["set_name", "card_name", "variant", "language"]
    text = name_keys.words(pl.concat_str(parts, separator=" ", ignore_nulls=True)).list.join(" ")
    size = name_keys.number_suffix(pl.col("card_number"))
    is_odd_size = size.is_not_null() & size.ne_missing(pl.col("set_size"))
    return text.str.contains(_EDITION_OR_LANGUAGE) | is_odd_size


def _describe_names(names: pl.DataFrame) -> pl.DataFrame:
    """Return each name's parts in the forms that are compared, with all its `words` in one list."""
    name, number = pl.col("card_name"), pl.col("card_number")
    return names.select(
        "entry",
        "sets",
        "set_name",
        "game",
        "year",
        "rarity",
        "known_set",
        "set_edition",
        "set_part",
        number=name_keys.number_key(number),
        suffix=name_keys.number_suffix(number),
        language=pl.coalesce(name_keys.usual_language(pl.col("language")), "set_language"),
        words=descriptions.split_words(pl.concat_str(name, "variant", separator=" ")),
        is_named=name.str.contains(r"\w"),
        name_signs=descriptions.list_signs(name),
        binding_rarity=name_keys.binding_rarity(),
    )


def find_like_sets(written: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Return each distinct `set_name`, `year` and `game` with `like_sets`, the sets it may mean.

    Those are ids, of sets in any edition and language. With no name, they are all Pokémon sets.
    """
    sets = printings.group_by("set_id").agg(pl.first("set_name"), pl.min("game"))
    by_key: dict[str, list[tuple[int, SetName]]] = defaultdict(list)
    pokemon = []
    for set_id, name, game in sets.rows():
        read = read_set_name(name, game)
        pokemon += [set_id] * bool(read.known)
        for key in read.keys:
            by_key[key].append((set_id, read))

    def find(name: str | None, year: str | None, game: str | None) -> list[int]:
        """Return the ids of the sets that this name may mean, or all Pokémon sets for a blank."""
        if not name:
            return pokemon
        read = read_set_name(f"{year or ''} {name}", game)
        return [n for key in read.keys for n, other in by_key.get(key, ()) if read.may_be(other)]

    written = written.select(_SET).unique()
    like = pl.Series([find(*row) for row in written.rows()], dtype=pl.List(pl.Int64))
    return written.with_columns(like_sets=like)


def _list_possible_sets(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Return a row for each name's `entry` and each `set_id` that the name may be in."""
    both = names.join(find_like_sets(names, printings), _SET, nulls_equal=True)
    # A name that gives only a set's id has no `set_name`.
    is_by_id = pl.col("set_name").is_null() & pl.col("sets").is_not_null()
    every = pl.col("like_sets").list.set_union(pl.col("sets").fill_null([]))
    set_id = pl.when(is_by_id).then("sets").otherwise(every)
    return both.select("entry", set_id=set_id).explode("set_id").drop_nulls()


def _pair(names: pl.DataFrame, placed: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Pair each name with the printings of its sets whose first word it contains.

    A row with no card name is paired by its number instead.
    """
    words = names.select("entry", word="words").explode("word").unique()
    first_words = known.select("printing_id", "set_id", word=pl.col("name").list.first())
    by_name = words.join(placed, "entry").join(first_words, ["set_id", "word"])
    by_number = (
        names.filter(~pl.col("is_named")).join(placed, "entry").join(known, ["set_id", "number"])
    )
    return pl.concat([by_name.select(_KEY), by_number.select(_KEY)])


def _read_pairs(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add to each pair of a name and a printing the edition, styles and finish that the name gives.

    The printing's own name is taken out first, so `Rainbow` is a style beside Charizard GX and none
    in Rainbow Energy. The printing's columns get the suffix `_right`.
    """
    remarks = ["editions", "styles", "written_language", "finish", "rest"]
    word = pl.col("words")
    # A difference of lists would lose the order of the words.
    other_words = (
        pairs.select("name", word)
        .with_row_index("pair")
        .explode("words", empty_as_null=True)
        .group_by("pair", maintain_order=True)
        .agg(word.filter(~word.is_in(pl.col("name")), word != "and").str.join(" "))
    )
    pairs = pairs.rename({column: f"{column}_right" for column in remarks}).with_columns(
        other_words=other_words["words"],
        has_name=(pl.col("name").list.set_difference("words").list.len() == 0)
        | ~pl.col("is_named"),
    )
    pairs = descriptions.read_remarks(pairs, "other_words").with_columns(written_styles="styles")
    pairs = descriptions.add_rarity_styles(pairs)
    editions = pl.concat_list("editions", "set_edition")
    return pairs.with_columns(
        editions=editions,
        edition_right="edition",
        edition=descriptions.choose_edition(editions),
        language=pl.coalesce("language", "written_language"),
    )


def _is_contradicted() -> pl.Expr:
    """Mark the pairs in which the name gives another edition, language or size of set."""
    editions, edition = pl.col("editions"), pl.col("edition")
    is_torn = editions.list.contains(FIRST_EDITION) & editions.list.contains(UNLIMITED)
    # Base Set's Machamp is a first edition in its shadowless run too.
    is_in_run = (edition == SHADOWLESS) & "is_shadowless" & (pl.col("distance") < FARTHER)
    other_edition = (edition != pl.col("edition_right")) & ~is_in_run
    language, known = (pl.col(c).str.to_lowercase() for c in ("language", "language_right"))
    # `Simplified Chinese` is Chinese.
    other_language = ~language.str.contains(known, literal=True) & (
        pl.col("language").ne_missing(pl.col("set_language"))
    )
    # 4/130 is no card of a set of 102, unless its catalogue numbers it so.
    size = name_keys.number_suffix(pl.col("card_number")).fill_null(pl.col("set_size"))
    is_fraction = pl.concat_str("number", "suffix").str.contains(r"^\d+$")
    other_size = is_fraction & pl.col("set_size").is_not_null() & (pl.col("suffix") != size)
    return pl.any_horizontal(is_torn, other_edition, other_language, other_size).fill_null(False)


def _has_another_cards_style() -> pl.Expr:
    """Mark the inexact matches whose row gives a style that only another card of that name has.

    Umbreon V 188 is no `Alt Art`, since 189 is.
    """
    number, size = (pl.col(c).cast(pl.Int32, strict=False) for c in ("number_right", "set_size"))
    # Any card numbered past its set's size may be called a secret one.
    secret = pl.when(number > size).then(pl.lit("secret"))
    lacking = pl.col("written_styles").list.set_difference(pl.concat_list("styles_right", secret))
    has_styles = lacking.list.len() == 0
    is_given_to_a_namesake = (_is_namesake() & has_styles).any().over(_NAMESAKES)
    return (pl.col("distance") >= IGNORING_ARTWORK) & ~has_styles & is_given_to_a_namesake


def _is_namesake() -> pl.Expr:
    """Mark the pairs that agree in the card's name and language, and in the part of the set."""
    return pl.all_horizontal(
        "has_name",
        _agree(pl.col("name_signs").replace("", None), pl.col("name_signs_right")),
        _agree(pl.col("language").fill_null(ENGLISH), pl.col("language_right")),
        pl.col("set_part").is_null()
        | pl.col("set_part").eq_missing(pl.col("set_part_right"))
        | pl.col("number_right").str.contains(r"^\D"),
    )


def _is_the_card() -> pl.Expr:
    """Mark the pairs in which the printing agrees with all that the name says.

    A special printing, such as a 1st Edition or an unnumbered row's alternate art, must be named.
    """
    number, known_number = pl.col("number"), pl.col("number_right")
    has_number = number != ""
    # A promo's number may be written without its series: 50 for SWSH050.
    is_of_that_series = pl.col("is_promo") & pl.col("known_set").eq_missing(
        pl.col("known_set_right")
    )
    is_short = is_of_that_series & (number == known_number.str.replace(r"^\D+", ""))
    is_namesake = _is_namesake()
    styles, known_styles = pl.col("styles"), pl.col("styles_right")
    has_styles = styles.list.set_difference(known_styles).list.len() == 0
    # A catalogue may be silent on a style. It is not, where it gives it to another of that name.
    is_silent = ~(is_namesake & has_styles).any().over(_NAMESAKES)
    by_number = ((number == known_number) | is_short) & (has_styles | (is_silent & "is_pokemon"))
    is_only_number = known_number.filter(is_namesake & has_styles).n_unique().over(_NAMESAKES) == 1
    is_ordinary = known_styles.list.set_difference(_list_ordinary_styles()).list.len() == 0
    by_name = has_styles & is_only_number & ((styles.list.len() > 0) | is_ordinary)
    # In other games, a parallel has the number of the plain card.
    has_no_other_style = pl.col("is_pokemon") | (known_styles.list.len() == styles.list.len())
    return pl.all_horizontal(
        is_namesake,
        pl.when(has_number).then(by_number).otherwise(by_name),
        has_no_other_style,
        pl.col("edition").fill_null(UNLIMITED) == pl.col("edition_right"),
        _agree(pl.col("suffix"), name_keys.number_suffix(pl.col("card_number"))),
        _agree(pl.col("binding_rarity"), name_keys.usual_rarity(pl.col("rarity_right"))),
        _has_the_finish(),
        _has_the_rest(),
    )


def _list_ordinary_styles() -> pl.Expr:
    """List the styles a name may omit: plain ones, and full art if the card always is."""
    is_always_full = pl.col("name_text").str.contains(descriptions.ALWAYS_FULL_ART)
    full_art = pl.when(is_always_full).then(pl.lit("full art"))
    return pl.concat_list(*map(pl.lit, _PLAIN_STYLES), full_art)


def _has_the_finish() -> pl.Expr:
    """Mark the pairs whose printing has a finish that is compatible with the one in the name."""
    finish, known = pl.col("finish"), pl.col("finish_right")
    shiny = ["holo", "foil"]
    # Most Pokémon cards that are holo come no other way, so either side may leave that out.
    is_left_out = ((finish == "") & known.is_in(shiny)) | ((finish == "holo") & (known == ""))
    return (
        (finish == known)
        | (finish.is_in(shiny) & known.is_in(shiny))
        | (finish.is_in(["", "plain"]) & known.is_in(["", "plain"]))
        | (is_left_out & "is_pokemon")
    )


def _has_the_rest() -> pl.Expr:
    """Mark the pairs that agree in all other words, such as `Staff` or `Red Cheeks`.

    A name may leave out where a promo came from, and a note in the brackets of a sole printing.
    """
    rest = pl.col("rest").list.set_difference("self_evident")
    known = pl.col("rest_right")
    unsaid = known.list.set_difference(rest)
    is_in_brackets = unsaid.list.set_difference(pl.col("around").str.split(" ")).list.len() == 0
    is_sole = pl.col("card_name").n_unique().over("entry", "set_id", "number_right") == 1
    is_set_apart = unsaid.list.eval(pl.element().is_in(WORDS["cards"]["set_apart"])).list.any()
    is_note = pl.col("is_pokemon") & (pl.col("is_promo") | (is_in_brackets & is_sole))
    return (rest.list.set_difference(known).list.len() == 0) & (
        (unsaid.list.len() == 0) | (is_note & ~is_set_apart)
    )


def _measure_distance() -> pl.Expr:
    """Give a match by meaning its distance, which grows with what the name leaves unsaid.

    It is larger than that of any match by spelling.
    """
    has_unsaid = pl.col("rest_right").list.set_difference("rest").list.len() > 0
    is_shiny, is_known_shiny = (
        pl.col(c).is_in(["holo", "foil"]) for c in ("finish", "finish_right")
    )
    other_run = pl.col("editions").list.contains(SHADOWLESS) != pl.col("is_shadowless")
    return FARTHER + 100 * has_unsaid + 10 * (is_shiny != is_known_shiny) + other_run


def _agree(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    """Mark the pairs in which two values are the same, or one is unknown."""
    return (one == other).fill_null(True)
