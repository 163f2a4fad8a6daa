"""The TCGplayer app's collection export. Its `Price` is the total of a row."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout, sealed

LAYOUT = Layout(
    name="the TCGplayer app's collection",
    signs=["Quantity", "Name", "Simple Name", "Set", "Printing"],
    tables=["fair_value", "collection"],
    columns={
        "set_name": "Set",
        "card_number": "Card Number",
        "card_name": "Name",
        "variant": "Printing",
        "language": "Language",
        "trait:rarity": "Rarity",
        "trait:id": "Product ID",
        "condition": "Condition",
        "fair_value": "Price Each",
        "quantity": "Quantity",
    },
    constants={"currency": "USD"},
    left_out=sealed(pl.col("card_number")),
)
