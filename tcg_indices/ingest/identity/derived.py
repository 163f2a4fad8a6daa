"""Printings made from names, for sources that have no `printings` table."""

import polars as pl

from tcg_indices.domain.schemas import PRINTINGS
from tcg_indices.ingest.identity.ids import FIRST_DERIVED_ID
from tcg_indices.ingest.identity.ids import digests as _ids


def derive(names: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Printings for names that `names.match` left unmatched, with the rest of their sets."""
    old_sets = known.select(known_set="set_id", known_name="set_name").unique("known_set")
    names = names.join(old_sets, on="known_set", how="left").sort(
        "set_name", "card_number", "card_name", "variant"
    )
    set_id = pl.coalesce("known_set", "set_id", _ids(names["set_key"]))
    names = names.with_columns(set_id=set_id)
    words = pl.col("variant_key").str.split(" ")
    variant_key = words.list.filter(pl.element() != "unlimited").list.join(" ")
    identity = pl.concat_str("set_id", "number_key", "name_key", variant_key, separator="|")
    variant = pl.col("variant").fill_null("").str.strip_prefix(pl.col("set_name").fill_null(""))
    new = names.select(
        printing_id=_ids(names.select(identity).to_series()),
        set_id="set_id",
        set_name=pl.coalesce("known_name", pl.col("set_name").first().over("set_id")),
        card_number=pl.col("card_number").fill_null("").str.strip_prefix("#"),
        card_name=pl.col("card_name").fill_null("").str.strip_suffix("-Holo"),
        # One spelling for each variant, or a print run would fall into several narrow ones.
        variant=variant.str.strip_chars(" -").first().over("set_id", variant_key),
        is_first_edition=words.list.contains("1st"),
        is_shadowless=words.list.contains("shadowless"),
        is_unlimited=words.list.contains("unlimited"),
        set_slug=pl.lit(None, pl.String),
        release_date=pl.lit(None, pl.Date),
        source_printing_id=pl.lit(None, pl.String),
    )
    old = known.join(new, on="set_id", how="semi")
    limited = pl.col("is_first_edition") | pl.col("is_shadowless")
    # A set with a limited run calls the rest unlimited. A set with none has no use for the word.
    unlimited = pl.col("is_unlimited") | (~limited & limited.any().over("set_id"))
    derived = pl.col("printing_id") >= FIRST_DERIVED_ID
    return (
        pl.concat([old, new.cast(PRINTINGS)])
        .unique("printing_id", keep="first", maintain_order=True)
        .with_columns(is_unlimited=pl.when(derived).then(unlimited).otherwise("is_unlimited"))
    )
