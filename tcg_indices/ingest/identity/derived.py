"""Printings made from names, for sources that have no `printings` table."""

import polars as pl

from tcg_indices.domain.schemas import PRINTINGS, Printings
from tcg_indices.ingest.identity import keys
from tcg_indices.ingest.identity.ids import digests, is_derived

#: Names that share these are one card, unless their spelling differs.
CARD = ["set_id", "number_key", "name_key", "unsaid_key"]
BETWEEN_TRAITS = "\x1f"
_CODES = {
    "Japanese": "ja jp jpn jap 日本語",
    "German": "de deu ger deutsch",
    "French": "fr fra fre français",
    "Spanish": "es spa español",
    "Italian": "it ita italiano",
    "Korean": "ko kr kor",
    "Portuguese": "pt por",
}
_LANGUAGES = {code: name for name, codes in _CODES.items() for code in codes.split()}
_ENGLISH = r"(?i)^(|en|eng|english|en[-_]\w\w)$"


def written_keys(names: pl.DataFrame) -> pl.Series:
    """What a derived id is the digest of, after the set's id: the cells as they are written."""
    set_name, variant = pl.col("set_name"), pl.col("variant")
    each = {
        "number": (["card_number"], keys.number_key(pl.col("card_number"))),
        "name": (["card_name"], keys.name_key(pl.col("card_name"))),
        "kind": (["set_name", "variant"], keys.unsaid(keys.variant_key(variant, set_name))),
    }
    for key, (columns, value) in each.items():
        found = names.select(columns).unique().with_columns(value.alias(key))
        names = names.join(found, columns, "left", nulls_equal=True, maintain_order="left")
    return names.select(pl.concat_str(*each, separator="|")).to_series()


def told_apart(names: pl.DataFrame) -> pl.DataFrame:
    """Adds the keys, and an `identity` that is the same only for names of one card.

    A difference counts if one table has both sides of it. `Mew-Holo` in the sales and `Mew` in a
    population report are one card, and two if the sales have both.
    """
    language, variant = pl.col("language"), pl.col("variant")
    spelled_out = language.str.to_lowercase().replace_strict(_LANGUAGES, default=language)
    foreign = pl.when(~language.str.contains(_ENGLISH)).then(spelled_out)
    is_mixed = (
        foreign.str.to_lowercase().fill_null("").filter(language.is_not_null()).n_unique() > 1
    )
    names = _keyed(_with_word(names, pl.when(is_mixed.over("set_id")).then(foreign)))
    for value in (*_traits(names), pl.col("title"), pl.col("year")):
        if names.select(value.count()).item():
            differs = value.drop_nulls().str.to_lowercase().n_unique() > 1
            among = ["origin", *CARD, "name_spelling", "trait_columns"]
            said = pl.when(differs.over(among)).then(value)
            if names.select(said.count()).item():
                names = _keyed(_with_word(names, said))

    def several(value: pl.Expr) -> pl.Expr:
        return value.drop_nulls().n_unique().over(CARD) > 1

    name = pl.col("card_name").str.to_lowercase().str.replace_all("’", "'")
    # These are often left out, so only two different ones are a difference.
    optional = [
        pl.col("suffix"),
        name.str.extract_all(r".?'.?").list.join("").replace("", None),
        name.str.normalize("NFD")
        .str.extract_all(r"\p{Latin}\p{M}+")
        .list.join("")
        .replace("", None),
    ]
    marks = [pl.when(several(value)).then(value) for value in optional]
    spelling = pl.concat_str("name_spelling", "variant_spelling", separator="|")
    signs = pl.concat_str("name_signs", "variant_signs").replace("", None)
    names = names.with_columns(differs=spelling.n_unique().over("origin", *CARD) > 1)
    spelled = pl.when(pl.col("differs").any().over(CARD) | several(signs)).then(spelling)
    mark = pl.concat_str(spelled, *marks, separator="|", ignore_nulls=True)
    return names.with_columns(mark=mark, variant=variant.fill_null("")).with_columns(
        identity=pl.concat_str(
            *CARD, pl.col("mark").replace("", None), separator="|", ignore_nulls=True
        )
    )


def _traits(names: pl.DataFrame) -> list[pl.Expr]:
    """Words come before ids, which then add nothing to a name unless they must."""
    traits = pl.col("traits").str.split(BETWEEN_TRAITS)
    count = names.select(traits.list.len().max()).item() or 0
    each = [traits.list.get(at, null_on_oob=True).replace("", None) for at in range(count)]
    return sorted(each, key=lambda t: bool(names.select(t.str.contains(r"\d{4}").any()).item()))


def _with_word(names: pl.DataFrame, word: pl.Expr) -> pl.DataFrame:
    variant = pl.concat_str("variant", word, separator=" ", ignore_nulls=True)
    return names.with_columns(variant=variant.str.strip_chars())


def _keyed(names: pl.DataFrame) -> pl.DataFrame:
    stale = ["number_key", "suffix", "^(name|variant)_(key|spelling|signs)$"]
    keyed = keys.with_keys(names.select(pl.exclude(stale)))
    return keyed.with_columns(unsaid_key=keys.unsaid(pl.col("variant_key")))


def with_own_ids(names: pl.DataFrame, known: Printings) -> pl.DataFrame:
    """The id that each name's printing has, if it is derived. It follows from the names alone.

    Where several cards are written with one key, the plainest has the digest of that key.
    """
    key, identity = pl.concat_str("set_id", "written_key", separator="|"), pl.col("identity")
    plainest = identity.sort_by("is_aliased", identity.str.len_bytes(), identity).first()
    chosen = pl.when(identity == plainest.over(key)).then(key).otherwise(identity + "|apart")
    own = digests(names.select(pl.when("derivable").then(chosen)).to_series())
    is_new = ~pl.col("own_id").is_in(known["printing_id"].implode())
    return names.with_columns(own_id=own).with_columns(
        pl.col("own_id").sort_by("is_aliased", is_new, "own_id").first().over(identity)
    )


def with_printings_for(names: pl.DataFrame, known: Printings) -> Printings:
    """`known`, with a printing for each `own_id`. A stored one changes only if it was misread."""
    order = ["is_aliased", "origin", "card_number", "card_name", "variant"]
    year = pl.col("year").str.extract(r"^(\d{4})").cast(pl.Int32)
    released = pl.coalesce("release_date", pl.date(year, 1, 1)).min().over("own_id")
    names = (
        names.sort(order)
        .with_columns(release_date=released)
        .unique("own_id", keep="first", maintain_order=True)
    )
    name, is_marked = pl.col("card_name"), pl.col("mark") != ""
    new = names.select(
        "set_id",
        "set_name",
        "set_slug",
        "release_date",
        printing_id="own_id",
        card_number=pl.col("card_number").fill_null(""),
        card_name=pl.when(is_marked).then(name).otherwise(name.str.replace("(?i)-holo$", "")),
        variant=_without_set(pl.col("variant")),
        said="variant",
        is_marked=is_marked,
    )
    stored = known.join(new, "printing_id", "semi")
    if stored.height:
        compared = ["printing_id", "number_key", "name_key", "variant_spelling"]
        alike = keys.with_keys(new).join(keys.with_keys(stored), compared, "semi")
        same = alike.filter(~pl.col("is_marked"))["printing_id"].implode()
        dates = new.select("printing_id", "release_date")
        known = known.update(dates, "printing_id")
        new = new.filter(~pl.col("printing_id").is_in(same))
    if new.is_empty():
        return known
    kept = known.join(new, "printing_id", "anti")
    return with_flags(new.sort("card_number", "card_name", "said"), kept)


def _without_set(variant: pl.Expr) -> pl.Expr:
    """`Base Set 1999-2000` in Base Set is `1999-2000`, but `Golden` in Gold stays whole."""
    rest = variant.str.strip_prefix(pl.col("set_name"))
    return pl.when(rest.str.contains(r"^\w")).then(variant).otherwise(rest).str.strip_chars(" -")


def with_flags(new: pl.DataFrame, kept: Printings) -> Printings:
    """Both, after reading the new printings' flags from what their variant `said`."""
    words = keys.variant_key(pl.col("said"), pl.col("set_name")).str.split(" ")
    new = new.with_columns(**{flag: words.list.contains(w) for flag, w in keys.FLAGS.items()})
    is_touched = pl.col("set_id").is_in(new["set_id"].implode())
    both = pl.concat([kept.filter(is_touched), new], how="diagonal")
    limited = pl.col("is_first_edition") | pl.col("is_shadowless")
    # A set with a limited run calls the rest unlimited. A set with none has no use for the word.
    unlimited = pl.col("is_unlimited") | (~limited & limited.any().over("set_id"))
    # One spelling for each variant, or a print run would fall into several narrow ones.
    variant, is_new = pl.col("variant"), pl.col("said").is_not_null()
    key = keys.unsaid(keys.variant_key(variant, pl.col("set_name")))
    usual = variant.first().over("set_id", keys.variant_spelling(variant), key)
    both = both.with_columns(
        is_unlimited=pl.when(is_derived() | is_new).then(unlimited).otherwise("is_unlimited"),
        variant=pl.when(is_new).then(usual).otherwise(variant),
    )
    return pl.concat([kept.filter(~is_touched), both.select(PRINTINGS.names())]).sort("printing_id")
