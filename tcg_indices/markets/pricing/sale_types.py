"""Which type of sale a source's own word for it means."""

import polars as pl

from tcg_indices.markets.pricing.records import AUCTION, BEST_OFFER, FIXED_PRICE, UNSTATED

#: The first pattern that a word fits decides, in any case. Any other word is a fixed price.
_PATTERNS = (
    (r"^\W*(n/?a|none|null|unknown|other|sold|sale)?\W*$", UNSTATED),
    (r"\b(no|non|not)\W*(an )?auction", FIXED_PRICE),
    (r"offer|\bo?bo\b|preisvorschlag", BEST_OFFER),
    # "Chinese" is eBay's own name for an auction.
    (r"auction|\bbid|auktion|enchère|subasta|\basta\b|オークション|^chinese$", AUCTION),
)


def classify_sales(sales: pl.DataFrame) -> pl.Series:
    """Return each sale's type as a number, from its `sale_type`, which the frame may lack."""
    words = sales.get_column("sale_type", default=pl.repeat("", sales.height, eager=True))
    words = words.cast(pl.String).fill_null("")
    fits = [
        pl.when(pl.first().str.contains(f"(?i){pattern}")).then(sale_type)
        for pattern, sale_type in _PATTERNS
    ]
    distinct = words.unique()
    types = distinct.to_frame().select(pl.coalesce(*fits, FIXED_PRICE)).to_series()
    return words.replace_strict(distinct, types, return_dtype=pl.Int32)
