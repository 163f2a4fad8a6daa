"""The collection export of PriceCharting and SportsCardsPro."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout, sealed

LAYOUT = Layout(
    name="PriceCharting's collection",
    signs=["console-name", "product-name", "price-in-pennies"],
    tables=["fair_value", "collection"],
    columns={
        "set_name": "console-name",
        "card_name": "product-name",
        "trait:id": "id",
        "grader": "grading-company",
        "grade": "include-string",
        "fair_value": "price-in-pennies",
        "quantity": "quantity",
        "cost": "cost-basis-in-pennies",
        "acquired_on": "date-purchased",
    },
    constants={"currency": "USD"},
    left_out=sealed(pl.col("card_name").str.extract("(#)")),
    in_cents=True,
)
