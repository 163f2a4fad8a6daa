"""Which of a source's names are one card, and the id that its derived printing has.

A difference counts if one table has both sides of it. `Mew-Holo` in the sales and `Mew` in a
population report are one card, and two if the sales have both.
"""

import polars as pl

from tcg_indices.domain.schemas import BETWEEN_TRAITS, Printings
from tcg_indices.ingest.identity import ids, name_keys

#: Names that share these are one card, unless their spelling differs.
CARD = ["set_id", "number_key", "name_key", "kind_key"]
_USUAL_FINISH = r"(?i)^(normal|regular|standard|base|non[ -]?(holo|foil)|(unlimited )?holo(foil)?)$"
_NO_FINISH = r"(?i)^(normal|regular|standard|base|non[ -]?foil)$"


def fill_plain_finishes(names: pl.DataFrame) -> pl.DataFrame:
    """Fill a blank finish with a plain one, such as `Normal`, from a sale of the same card."""
    finish = pl.col("finish")
    plain = pl.when(finish.str.contains(_NO_FINISH), table="sales").then(finish).min()
    card = ["origin", "set_name", "card_number", "card_name", "subject", "variant"]
    return names.with_columns(finish.fill_null(plain.over(card)))


def add_id_keys(names: pl.DataFrame) -> pl.DataFrame:
    """Add `id_key`, the text from which a card's id is hashed, to names that are not yet tidied."""
    # A card's usual finish is no part of its id, so a column that says so changes none.
    finish = pl.col("finish").str.replace(_USUAL_FINISH, "")
    written = names.select(
        "set_name",
        "card_number",
        card_name=pl.coalesce("card_name", "subject"),
        variant=pl.concat_str("variant", finish, separator=" ", ignore_nulls=True),
    )
    return names.with_columns(id_key=ids.make_id_keys(written))


def tell_apart(names: pl.DataFrame) -> pl.DataFrame:
    """Add the comparison keys, and an `identity` that is the same only for the names of one card.

    `own_variant` is the variant with any language, rarity or other cell that tells the card apart.
    """
    plain = names["variant"]
    language = name_keys.usual_language(pl.col("language")).replace("English", None)
    given = language.str.to_lowercase().fill_null("").filter(pl.col("language").is_not_null())
    names = _add_word(names, pl.when(given.n_unique().over("set_id") > 1).then(language))
    names = names.with_columns(base=pl.concat_str(CARD, separator="|"), base_variant="variant")
    for value in (*_list_traits(names), pl.col("title"), pl.col("year")):
        if names.select(value.count()).item():
            differs = value.drop_nulls().str.to_lowercase().n_unique() > 1
            word = pl.when(differs.over("origin", *CARD, "name_spelling", "trait_columns"))
            if names.select(word.then(value).count()).item():
                names = _add_word(names, word.then(value))
    if names["rarity"].count():
        names = _spread_rarities(names)

    def has_several(value: pl.Expr) -> pl.Expr:
        """Mark the cards whose names have more than one value of this."""
        return value.drop_nulls().n_unique().over(CARD) > 1

    name = pl.col("card_name").str.to_lowercase().str.replace_all("’", "'")
    apostrophes = name.str.extract_all(r".?'.?")
    accents = name.str.normalize("NFD").str.extract_all(r"\p{Latin}\p{M}+")
    # These are often left out, so only two different ones are a difference.
    optional = [
        pl.col("suffix"),
        *(m.list.join("").replace("", None) for m in (apostrophes, accents)),
    ]
    marks = [pl.when(has_several(value)).then(value) for value in optional]
    spelling = pl.concat_str("name_spelling", "variant_spelling", separator="|")
    signs = pl.concat_str("name_signs", "variant_signs").replace("", None)
    names = names.with_columns(differs=spelling.n_unique().over("origin", *CARD) > 1)
    spelled = pl.when(pl.col("differs").any().over(CARD) | has_several(signs)).then(spelling)
    mark = pl.concat_str(spelled, *marks, separator="|", ignore_nulls=True).replace("", None)
    return names.with_columns(mark=mark).with_columns(
        identity=pl.concat_str(*CARD, "mark", separator="|", ignore_nulls=True),
        own_variant="variant",
        variant=plain,
    )


def _list_traits(names: pl.DataFrame) -> list[pl.Expr]:
    """Return an expression for each of the names' traits, the cells of other descriptive columns.

    Those that look like ids come last, so that they tell cards apart only where words do not.
    """
    traits = pl.col("traits").str.split(BETWEEN_TRAITS)
    count = names.select(traits.list.len().max()).item() or 0
    each = [traits.list.get(at, null_on_oob=True).replace("", None) for at in range(count)]
    return sorted(each, key=lambda t: bool(names.select(t.str.contains(r"\d{4}").any()).item()))


def _spread_rarities(names: pl.DataFrame) -> pl.DataFrame:
    """Append the rarity to the variant in all of a card's names, where it tells two cards apart."""
    rarity, variant = pl.col("rarity"), pl.col("variant")
    is_bare = variant == pl.col("base_variant")
    names = names.with_columns(
        is_in_variant=~is_bare & variant.str.contains(rarity, literal=True),
        usual=pl.coalesce(name_keys.usual_rarity(rarity), rarity.str.to_lowercase()),
        binding=name_keys.binding_rarity(),
    )
    matters = pl.col("is_in_variant").any() | (pl.col("binding").drop_nulls().n_unique() > 1)
    spelling = rarity.sort_by(~pl.col("is_in_variant"), rarity).first().over("base", "usual")
    return _add_word(names, pl.when(is_bare & matters.over("base", "name_spelling")).then(spelling))


def _add_word(names: pl.DataFrame, word: pl.Expr) -> pl.DataFrame:
    """Append a word to each name's variant, and compute its comparison keys again."""
    variant = pl.concat_str("variant", word, separator=" ", ignore_nulls=True).str.strip_chars()
    names = name_keys.add_keys(names.with_columns(variant=variant))
    return name_keys.add_once(
        names, ["variant_key"], kind_key=name_keys.drop_unlimited(pl.col("variant_key"))
    )


def add_own_ids(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Add `own_id`, the id of the printing that would be made from each name.

    It is null in a set that a printings table lists. Names of one card share an id, by preference
    one that a printing already has. Of cards with one `id_key`, the plainest gets that key's hash.
    """
    key, identity = pl.concat_str("set_id", "id_key", separator="|"), pl.col("identity")
    plainest = identity.sort_by("is_aliased", identity.str.len_bytes(), identity).first()
    chosen = pl.when(identity == plainest.over(key)).then(key).otherwise(identity + "|apart")
    own = ids.digest_all(names.select(pl.when("derivable").then(chosen)).to_series())
    is_new = ~pl.col("own_id").is_in(printings["printing_id"].implode())
    return names.with_columns(own_id=own).with_columns(
        pl.col("own_id").sort_by("is_aliased", is_new, "own_id").first().over(identity)
    )


def mark_rivals(matches: pl.DataFrame) -> pl.DataFrame:
    """Mark each name as `is_rival` if another card of its table fits its printing at least as well.

    A name that lacks a part, or that an alias rewrote, does not count as a card. This also adds
    `claimant`, the card that a name stands for, and `reach`, that card's distance.
    """
    is_unnumbered = (pl.col("number_key") == "") & ~pl.col("derivable")
    claims = ~(pl.col("is_aliased") | (pl.col("name_key") == "") | is_unnumbered)
    claims &= pl.col("distance").is_not_null() & pl.col("printing_id").is_not_null()
    # Each row of a population report is another printing, even for the word `Unlimited`.
    variant = pl.when(pl.col("table") == "population").then("variant_key").otherwise(pl.lit(""))
    matches = matches.with_columns(claimant=pl.when(claims).then(pl.col("identity") + variant))
    group, claimant, reach = ["origin", "printing_id"], pl.col("claimant"), pl.col("reach")
    matches = matches.with_columns(
        reach=pl.when(claims).then(pl.col("distance").min().over(*group, claimant))
    )
    is_nearest = reach == reach.min().over(group)
    is_alone = (claimant.filter(reach == reach.min()).n_unique() == 1).over(group)
    return matches.with_columns(is_rival=claims & ~(is_nearest & is_alone))
