"""Which type of sale a source's own word for it means."""

import re

import polars as pl

from tcg_indices.markets.pricing.records import AUCTION, BEST_OFFER, FIXED_PRICE, UNSTATED

#: The first pattern that a word fits decides, in any case. Any other word is a fixed price.
_PATTERNS = (
    (r"^\W*((n/?a|none|null|unknown|other|sold|sale)\W*)?$", UNSTATED),
    (r"\b(no|non|not)\W*(an )?auction", FIXED_PRICE),
    (r"offer|\bo?bo\b|preisvorschlag", BEST_OFFER),
    # "Chinese" is eBay's own name for an auction.
    (r"auction|\bbid|auktion|enchère|subasta|\basta\b|オークション|^chinese$", AUCTION),
)


def classify_sales(sales: pl.DataFrame) -> pl.Series:
    """Classify each `sale_type` as the code AUCTION, FIXED_PRICE, BEST_OFFER or UNSTATED.

    All are UNSTATED if the frame has no such column.
    """
    if "sale_type" not in sales:
        return pl.repeat(UNSTATED, sales.height, dtype=pl.Int32, eager=True)
    words = sales["sale_type"].cast(pl.String).fill_null("")
    types = {word: _classify(word) for word in words.unique()}
    return words.replace_strict(types, default=UNSTATED, return_dtype=pl.Int32)


def _classify(word: str) -> int:
    """Return the code of the sale type that a word means, defaulting to fixed price."""
    fitting = (number for pattern, number in _PATTERNS if re.search(pattern, word, re.IGNORECASE))
    return next(fitting, FIXED_PRICE)
