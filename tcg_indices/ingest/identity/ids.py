"""Numbers for printings and sets that come with a name or a text id, and no number."""

from hashlib import blake2b

import polars as pl

from tcg_indices.domain.schemas import LARGEST_ID
from tcg_indices.ingest.identity import name_keys

#: Such ids are digests, from here up, so no order of rows or deliveries moves them.
FIRST_DERIVED_ID = LARGEST_ID // 10


def digest(key: str) -> int:
    """Hash a text to a stable id, in the range set apart for ids that no source gave."""
    # Polars' own hash may change between its versions.
    number = int.from_bytes(blake2b(key.encode(), digest_size=8).digest())
    return FIRST_DERIVED_ID + number % (LARGEST_ID - FIRST_DERIVED_ID)


def digest_all(texts: pl.Series) -> pl.Series:
    """Return the `digest` of each text, and null for a null."""
    distinct = texts.drop_nulls().unique()
    numbers = pl.Series(map(digest, distinct), dtype=pl.Int64)
    return texts.replace_strict(distinct, numbers, default=None, return_dtype=pl.Int64)


def number_text_ids(text_ids: pl.Series) -> pl.Series:
    """Return the number that stands for each text id, such as base1-4."""
    # The prefix is in no name's key, so a text id never meets a name.
    return digest_all("id:" + text_ids)


def make_id_keys(names: pl.DataFrame) -> pl.Series:
    """Return each card name's normalised `number|name|variant`, from which its id is hashed."""
    set_name, number, name, variant = map(pl.col, name_keys.PARTS)
    kind = name_keys.drop_unlimited(name_keys.variant_key(variant, set_name))
    names = name_keys.add_once(names, ["card_number"], number=name_keys.number_key(number))
    names = name_keys.add_once(names, ["card_name"], name=name_keys.name_key(name))
    names = name_keys.add_once(names, ["set_name", "variant"], kind=kind)
    return names.select(pl.concat_str("number", "name", "kind", separator="|")).to_series()


def is_derived() -> pl.Expr:
    """Mark the printings that were made from a name, and that no printings table lists."""
    return (pl.col("printing_id") >= FIRST_DERIVED_ID) & pl.col("source_printing_id").is_null()
