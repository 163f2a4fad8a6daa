"""PSA's Auction Prices Realized, as psa-scrape and psa-prizes save them: a file for each card."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout

#: .../auctionprices/tcg-cards/2000-pokemon-rocket/dark-raichu-holo/auction/1
_ADDRESS = pl.col("listing").str.extract(r"/auctionprices/[^/]+/([^/]+/[^/]+)/")

LAYOUT = Layout(
    name="PSA's auction prices",
    signs=["date", "grade", "price|prize", "auction_house", "psa_certification"],
    tables=["sales"],
    columns={
        **{column: column for column in ("set_name", "card_number", "card_name", "variant")},
        "sold_on": "date",
        "grade": "grade",
        "qualifier": "qualifier",
        "price": "price|prize",
        "venue": "auction_house",
        "sale_type": "sale_type",
        "certificate": "psa_certification",
        "listing": "lot_url|auction_url",
    },
    constants={"grader": "PSA", "currency": "USD"},
    from_name=lambda name: {"file_title": name},
    computed={"file_title": pl.coalesce(_ADDRESS.drop_nulls().mode().min(), "file_title")},
    date_order="mdy",
)
