"""The price guide of PriceCharting and SportsCardsPro, whose headings were made for video games."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout, sealed

LAYOUT = Layout(
    name="PriceCharting's price guide",
    signs=["console-name", "product-name", "loose-price|graded-price|manual-only-price"],
    tables=["fair_value"],
    columns={
        "as_of_date": "date|as-of-date",
        "set_name": "console-name",
        "card_name": "product-name",
        "trait:id": "id",
        "release_date": "release-date",
        "each:Ungraded|": "loose-price",
        **{
            f"each:PSA {grade}|": f"condition-{code}-price"
            for grade, code in enumerate([9, 10, 13, 14, 15, 16], 1)
        },
        "each:PSA 7|": "cib-price",
        "each:PSA 8|": "new-price",
        "each:PSA 9|": "graded-price",
        "each:BGS 9.5|": "box-only-price",
        "each:PSA 10|": "manual-only-price",
        "each:BGS 10|": "bgs-10-price",
        "each:CGC 10|": "condition-17-price",
        "each:SGC 10|": "condition-18-price",
        "each:CGC 10 Pristine|": "condition-19-price",
        "each:BGS 10 Black Label|": "condition-20-price",
        "each:TAG 10|": "condition-21-price",
        "each:ACE 10|": "condition-22-price",
    },
    constants={"currency": "USD"},
    left_out=sealed(pl.col("card_name").str.extract("(#)")),
    note="PriceCharting's prices below grade 10 are for slabs of any grader. "
    "They are read as PSA's, and 9.5 as BGS 9.5.",
)
