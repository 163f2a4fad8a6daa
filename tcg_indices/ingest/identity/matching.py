"""The one matcher. It sees a name and the catalogue, and never the other names that come with it.

Every step here is a join of names to printings, or a choice among one name's candidates. It
compares spellings. For names that a person typed, `everyday` then compares meanings.
"""

import polars as pl

from tcg_indices.domain.schemas import BETWEEN_TRAITS, Printings
from tcg_indices.ingest.identity import everyday, name_keys
from tcg_indices.ingest.identity.name_keys import PARTS

#: From this distance on, a match ignores where a finish is written, and whether it is.
LOOSE = 600
_FITS = pl.Schema({"entry": pl.UInt32, "printing_id": pl.Int64, "distance": pl.Int32})


def match(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Match card names by spelling, adding their nearest `candidates` and that `distance`.

    `printing_id` is the one that a name is `pinned` to, as by an alias, or else its only candidate.
    Names come from `titles.tidy`, with an `entry` number and their possible `sets` (null for any).
    """
    return choose(names, find_fits(names, printings))


def find_every_fit(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Return the candidate matches of names that a person typed, by spelling and by meaning.

    Each has the name's `entry`, a `printing_id` and a `distance`.
    """
    return everyday.revise_fits(names, find_fits(names, printings), printings)


def choose(names: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """Add to each name its nearest `candidates` among the `fits`, and their `distance`.

    Its `printing_id` is the one that it is `pinned` to, or else its only candidate, or else null.
    """
    distance, candidates = pl.col("distance"), pl.col("candidates")
    nearest = (
        fits.filter(distance == distance.min().over("entry"))
        .group_by("entry")
        .agg(distance.first(), candidates=pl.col("printing_id").sort())
    )
    sole = pl.when(candidates.list.len() == 1).then(candidates.list.first())
    return names.join(nearest, "entry", "left", maintain_order="left").with_columns(
        candidates.fill_null([]), printing_id=pl.coalesce("pinned", sole)
    )


def find_fits(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Return the candidate matches by spelling: a name's `entry`, a `printing_id` and a `distance`.

    Names that are already `pinned` to a printing are skipped.
    """
    names = names.filter(pl.col("pinned").is_null())
    if names.is_empty() or (printings := _narrow(printings, names)).is_empty():
        return _FITS.to_frame()
    known = _add_compared(printings)
    wanted = names.select("entry", "sets", *PARTS, "language", "rarity", hints=_list_hints())
    wanted = wanted.with_columns(used_hints=pl.lit(0, pl.UInt32))
    pairs = _pair(wanted, known)
    if (hinted := _read_with_hints(wanted, pairs)).height:
        pairs = pl.concat([pairs, _pair(hinted, known)])
    fits = pairs.filter(_are_compatible()).select("entry", "printing_id", distance=_distance())
    return fits.drop_nulls().group_by("entry", "printing_id").min()


def _narrow(printings: Printings, names: pl.DataFrame) -> Printings:
    """Keep the printings whose set and number may fit a name, since keys are slow to work out."""
    number = name_keys.number_key(pl.col("card_number"))
    wanted = names.select(number=number, set_id="sets")
    anywhere = wanted.filter(pl.col("set_id").is_null())["number"]
    placed = wanted.explode("set_id").drop_nulls()
    if anywhere.is_empty():
        printings = printings.join(placed, "set_id", "semi")
    if "" in anywhere:
        return printings
    is_wanted = (
        pl.col("number").is_in([*anywhere.unique(), ""])
        | pl.col("set_id").is_in(placed.filter(number="")["set_id"].implode())
        | pl.struct("number", "set_id").is_in(placed.to_struct().implode())
    )
    return (
        name_keys.add_once(printings, ["card_number"], number=number)
        .filter(is_wanted)
        .drop("number")
    )


def _add_compared(cards: pl.DataFrame) -> pl.DataFrame:
    """Add the loose keys, and the normalised language and rarity, that matching compares."""
    rarity = pl.col("rarity")
    return name_keys.add_loose_keys(cards).with_columns(
        language=name_keys.usual_language(pl.col("language")).str.to_lowercase(),
        rarity=pl.coalesce(
            name_keys.usual_rarity(rarity), name_keys.words(rarity).list.sort().list.join("")
        ),
        binding_rarity=name_keys.binding_rarity(),
    )


def _list_hints() -> pl.Expr:
    """List a name's language, traits, title and year, which a variant may contain."""
    traits = pl.col("traits").fill_null("").str.split(BETWEEN_TRAITS)
    hints = pl.concat_list(name_keys.usual_language(pl.col("language")), traits, "title", "year")
    return hints.list.filter(pl.element().str.contains(r"\w"))


def _read_with_hints(names: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Return a copy of a name for each candidate whose variant contains some of the name's hints.

    Hints are its language, year and the like. The copy has those hints added to its variant.
    """
    offered = pairs.filter(pl.col("variant_right") != "", pl.col("hints").list.len() > 0)
    used = (
        offered.unique(["entry", "printing_id"])
        .select("entry", "printing_id", "variant_right", "hints")
        .explode("hints")
        .filter(name_keys.holds_words(pl.col("variant_right"), pl.col("hints")))
        .group_by("entry", "printing_id")
        .agg(more=pl.col("hints").str.join(" "), count=pl.len())
        .unique(["entry", "more"])
    )
    variant = pl.concat_str("variant", "more", separator=" ")
    hinted = names.join(used, "entry").with_columns(variant=variant, used_hints="count")
    return hinted.select(names.columns)


def _pair(names: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Pair names with their sets' printings: by number where both have one, else by name."""
    names = _add_compared(names).rename({"sets": "set_id"})
    has_number, has_sets = pl.col("number_key") != "", pl.col("set_id").is_not_null()
    placed = names.filter(has_sets).explode("set_id").drop_nulls("set_id")
    pairs = []
    for some, within in (placed, ["set_id"]), (names.filter(~has_sets), []):
        sides = [(some.filter(has_number), known, "number_key")]
        for key in ("name_key", "core"):
            sides.append((some.filter(~has_number), known, key))
            sides.append((some.filter(has_number), known.filter(~has_number), key))
        pairs += [a.join(b, [*within, key], coalesce=False).drop("set_id") for a, b, key in sides]
    return pl.concat(pairs)


def _same(column: str) -> pl.Expr:
    """Mark the joined rows where a column equals its `_right` counterpart."""
    return pl.col(column) == pl.col(f"{column}_right")


def _agree(column: str) -> pl.Expr:
    """Mark the pairs in which a column is the same, or blank on one side."""
    is_blank = (pl.col(column) == "") | (pl.col(f"{column}_right") == "")
    return (_same(column) | is_blank).fill_null(True)


def _are_compatible() -> pl.Expr:
    """Mark the pairs in which the name says nothing that rules the printing out."""
    language = pl.col("language")
    # A printing that gives no language is English, unless its words or its script say otherwise.
    words = pl.concat_str("set_name_right", "variant_right", "game", ignore_nulls=True)
    is_implied = (
        (language == "english")
        | name_keys.fold(words).str.contains(language.str.head(5), literal=True)
        | pl.concat_str(words, "card_name_right").str.contains(r"[\p{L}--\p{Latin}--\p{Greek}]")
    )
    exact = ["suffix", "name_signs", "variant_signs", "finish", "binding_rarity"]
    return pl.all_horizontal(
        *map(_agree, exact), language.is_null() | _same("language").fill_null(is_implied)
    )


def _distance() -> pl.Expr:
    """Measure how far a name is from a printing, or give null where it is another card.

    The hundreds count how the name and variant are spelled. Less than that only breaks a tie.
    """
    variant, is_named = pl.col("variant_key"), _agree("name_key")
    has_number = pl.col("number_key") != ""
    closeness = (
        pl.when(is_named & _same("variant_key") & (variant != ""))
        .then(0)
        .when(is_named & (variant == pl.col("flagged_key_right")))
        .then(200)
        .when(is_named & _same("implied_key"))
        .then(400)
        .when(_same("core"))
        .then(LOOSE)
        .when(_same("bare_core") & _same("number_key") & has_number)
        .then(everyday.IGNORING_ARTWORK)
    )
    is_loose, used = closeness >= LOOSE, pl.col("used_hints").cast(pl.Int32)
    other_finish = (pl.col("finish") == "holo") != (pl.col("finish_right") == "holo")
    other_spelling = pl.when(is_loose).then(other_finish).otherwise(~_same("name_spelling"))
    is_foreign = pl.col("language_right").fill_null("english") != "english"
    return (
        closeness
        + 100 * other_spelling
        # A variant that spells out the name's hints goes before one that leaves them unsaid.
        - LOOSE * ((used > 0) & ~is_loose)
        # A printing with no number may be another card than one that has the name and a number.
        + 1000 * (has_number & ~_same("number_key"))
        + 40 * ((pl.col("rarity") != "") & ~_same("rarity"))
        + 20 * (pl.col("language").is_null() & is_foreign)
        + (pl.col("hints").list.len() - used).clip(0, 19)
    ).cast(pl.Int32)
