"""TCGplayer's products and prices from tcgcsv.com: a file for each set, of ungraded cards."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout, sealed, set_in

LAYOUT = Layout(
    name="TCGCSV's products and prices",
    signs=["productId", "name", "groupId", "marketPrice", "subTypeName"],
    tables=["fair_value"],
    columns={
        "as_of_date": "date",
        "set_name": "groupName|setName",
        "_group": "groupId",
        "card_number": "extNumber",
        "card_name": "name",
        "variant": "subTypeName",
        "trait:rarity": "extRarity",
        "trait:id": "productId",
        "fair_value": "marketPrice",
    },
    constants={"condition": "NM", "currency": "USD"},
    from_name=lambda name: {"set_name": "", **set_in(name.replace("ProductsAndPrices", " "))},
    computed={"set_name": pl.coalesce("set_name", "TCGplayer group " + pl.col("_group"))},
    left_out=sealed(pl.col("card_number")),
)
