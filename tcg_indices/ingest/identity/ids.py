"""Numbers for printings and sets that come with a name or a text id, and no number."""

from hashlib import blake2b

import polars as pl

from tcg_indices.domain.schemas import LARGEST_ID

#: Such ids are digests, from here up, so no order of rows or deliveries moves them.
FIRST_DERIVED_ID = LARGEST_ID // 10


def digest(key: str) -> int:
    """Polars' own hash may change between its versions."""
    number = int.from_bytes(blake2b(key.encode(), digest_size=8).digest())
    return FIRST_DERIVED_ID + number % (LARGEST_ID - FIRST_DERIVED_ID)


def digests(keys: pl.Series) -> pl.Series:
    distinct = keys.drop_nulls().unique()
    numbers = pl.Series(map(digest, distinct), dtype=pl.Int64)
    return keys.replace_strict(distinct, numbers, default=None, return_dtype=pl.Int64)


def numbers_for(text_ids: pl.Series) -> pl.Series:
    """The prefix is in no name's key, so a text id never meets a name."""
    return digests("id:" + text_ids)


def is_derived() -> pl.Expr:
    """True of a printing that was made from a name, and that no printings table lists."""
    return (pl.col("printing_id") >= FIRST_DERIVED_ID) & pl.col("source_printing_id").is_null()
