"""PSA's "My Collection" export."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout

_YEAR, _SET = pl.col("_year").str.strip_suffix(".0"), pl.col("set_name")

LAYOUT = Layout(
    name="PSA's collection",
    signs=["Cert Number", "Grade Issuer", "Subject", "PSA Estimate"],
    tables=["fair_value", "collection"],
    columns={
        "_year": "Year",
        "set_name": "Set",
        "card_number": "Card Number",
        "card_name": "Subject",
        "variant": "Variety",
        "finish:autograph": "Autograph Grade",
        "grader": "Grade Issuer",
        "grade": "Grade",
        "fair_value": "PSA Estimate",
        "cost": "My Cost",
        "acquired_on": "Date Acquired",
    },
    constants={"currency": "USD"},
    computed={
        # Everywhere else, PSA starts a set's name with its year.
        "set_name": pl.concat_str(_YEAR, _SET, separator=" ", ignore_nulls=True),
        "finish:autograph": "Autograph " + pl.col("finish:autograph"),
    },
    date_order="mdy",
)
