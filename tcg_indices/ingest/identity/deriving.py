"""Makes printings for the names of a source, in sets that no printings table lists."""

import polars as pl

from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import matching, name_keys, same_card
from tcg_indices.ingest.identity.catalogue import add_printings, recall_details
from tcg_indices.ingest.identity.ids import is_derived


def derive_printings(names: pl.DataFrame, printings: Printings) -> Printings:
    """Return the printings, with a new one for each named card that matches none of its own.

    Only names in sets that no printings table lists get one.
    """
    names = names.filter("derivable")
    # Names that leave something unsaid wait until the others have made their printings.
    tables = names.sort("is_partial", "origin").partition_by("is_partial", "origin")
    is_unclear = pl.col("is_partial") & (pl.col("candidates").list.len() > 1)
    is_new = (pl.col("printing_id").is_null() & ~is_unclear) | pl.col("is_rival")
    # Twice, as a later table's printing may fit an earlier table's name just as well.
    for _ in tables[:2]:
        printings = _put_printings(names.filter(_is_owner(printings)), printings)
        for table in tables:
            if (
                to_match := table.filter(~_is_owner(printings), pl.col("alias_id").is_null())
            ).height:
                new = match_among(to_match, names, printings).filter(is_new)
                printings = _put_printings(new, printings)
    return printings


def match_among(to_match: pl.DataFrame, names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Match the names in `to_match`, which are among a source's `names`, and mark any `is_rival`.

    A printing that was made from a name always matches that name, and never a name that is known to
    be another card. A printing from a printings table is open to all names.
    """
    is_owner = _is_owner(printings)
    to_match = to_match.with_columns(
        pinned=pl.coalesce("alias_id", pl.when(is_owner).then("own_id"))
    )
    owners = names.filter(is_owner).with_columns(printing_id="own_id")
    if to_match["pinned"].has_nulls():
        # A printing drops the `-Holo` of its name where nothing hangs on it. Here it counts.
        spelled = owners.sort("origin", "card_name").unique("printing_id", keep="first")
        printings = printings.update(spelled.select("printing_id", "card_name"), "printing_id")
        printings = _assume_language(recall_details(printings, owners), names)
    variant = pl.when("derivable").then("own_variant").otherwise("variant")
    fits = matching.find_fits(to_match.with_columns(variant=variant), printings)
    fits = _drop_taken(fits, to_match, owners, printings)
    return same_card.mark_rivals(matching.choose(to_match, fits))


def _assume_language(printings: Printings, names: pl.DataFrame) -> Printings:
    """Fill the blank language of a set's printings, if the names that made it give only one."""
    language = name_keys.usual_language(pl.col("language"))
    given = names.filter("derivable").select("set_id", only=language).drop_nulls().unique()
    both = printings.join(given.unique("set_id", keep="none"), "set_id", "left")
    return both.with_columns(pl.coalesce("language", "only")).drop("only")


def _is_owner(printings: Printings) -> pl.Expr:
    """Mark the names that made one of these printings (it has their `own_id`) and have no alias."""
    derived = printings.filter(is_derived())["printing_id"].implode()
    return pl.col("own_id").is_in(derived).fill_null(False) & pl.col("alias_id").is_null()


def _drop_taken(
    fits: pl.DataFrame, to_match: pl.DataFrame, owners: pl.DataFrame, printings: Printings
) -> pl.DataFrame:
    """Drop the candidate matches whose printing was, or may have been, made for another card."""
    if fits.is_empty():
        return fits
    card = pl.concat_str(same_card.CARD, separator="|").alias("card")
    owners = owners.select("origin", "is_partial", "printing_id", card)
    claims = to_match.select("entry", "origin", "table", "layout", "is_partial", "is_aliased", card)
    pairs = fits.join(claims, "entry")
    is_neighbour = (pl.col("origin") == pl.col("origin_right")) & ~pl.col("is_aliased")
    # A row with no number, or no name, may be a card that the table has in full elsewhere.
    is_neighbour &= ~pl.col("is_partial") | pl.col("is_partial_right")
    is_told_apart = is_neighbour | (pl.col("card") == pl.col("card_right"))
    taken = pairs.join(owners, "printing_id").filter(is_told_apart)
    # Nobody knows which finish a printing has, if it came without its names.
    nameless = printings.filter(is_derived()).join(owners, "printing_id", "anti")["printing_id"]
    is_doubtful = (
        (pl.col("distance") >= matching.LOOSE)
        & pl.col("printing_id").is_in(nameless.implode())
        & (pl.col("layout") == "")
        & (pl.col("table") != "population")
    )
    return pairs.filter(~is_doubtful).join(taken, ["entry", "printing_id"], "anti")[fits.columns]


def _put_printings(names: pl.DataFrame, printings: Printings) -> Printings:
    """Return the printings with one added or replaced for each `own_id` of these names.

    A stored one that has the same number, name and variant keeps its spelling.
    """
    if names.is_empty():
        return printings
    year = pl.col("year").str.extract(r"^(\d{4})").cast(pl.Int32)
    released = pl.coalesce("release_date", pl.date(year, 1, 1)).min().over("own_id")
    names = (
        names.sort("is_aliased", "origin", "card_number", "card_name", "own_variant")
        .with_columns(release_date=released)
        .unique("own_id", keep="first", maintain_order=True)
    )
    name, is_marked = pl.col("card_name"), pl.col("mark").is_not_null()
    new = names.select(
        "set_id",
        "set_name",
        "set_slug",
        "release_date",
        printing_id="own_id",
        card_number=pl.col("card_number").fill_null(""),
        card_name=pl.when(is_marked).then(name).otherwise(name.str.replace("(?i)-holo$", "")),
        variant=_drop_set_name(pl.col("own_variant")),
        written_variant="own_variant",
        is_marked=is_marked,
    )
    if (stored := printings.join(new, "printing_id", "semi")).height:
        compared = ["printing_id", "number_key", "name_key", "variant_spelling"]
        alike = name_keys.add_keys(new).join(name_keys.add_keys(stored), compared, "semi")
        printings = printings.update(new.select("printing_id", "release_date"), "printing_id")
        new = new.join(alike.filter(~pl.col("is_marked")), "printing_id", "anti")
    if new.is_empty():
        return printings
    others = printings.join(new, "printing_id", "anti")
    return add_printings(others, new.sort("card_number", "card_name", "written_variant"))


def _drop_set_name(variant: pl.Expr) -> pl.Expr:
    """Turn `Base Set 1999-2000` in Base Set into `1999-2000`, but leave `Golden` in Gold whole."""
    rest = variant.str.strip_prefix(pl.col("set_name"))
    return pl.when(rest.str.contains(r"^\w")).then(variant).otherwise(rest).str.strip_chars(" -")
