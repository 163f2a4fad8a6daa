"""Collectr's portfolio export. It does not say which currency its owner chose."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout, sealed

LAYOUT = Layout(
    name="Collectr's portfolio",
    signs=["Portfolio Name|Average Cost Paid", "Product Name", "Variance", "Card Condition"],
    tables=["fair_value", "collection"],
    columns={
        "set_name": "Set",
        "card_number": "Card Number",
        "card_name": "Product Name",
        "variant": "Variance",
        "trait:rarity": "Rarity",
        "grade": "Grade",
        "condition": "Card Condition",
        "fair_value": "Market Price",
        "quantity": "Quantity",
        "cost": "Average Cost Paid",
        "acquired_on": "Date Added",
    },
    left_out={
        **sealed(pl.col("card_number")),
        "having no price": pl.col("fair_value").str.contains(r"^[0.,]+$"),
    },
)
