"""Our tables and columns, and what people call them."""

TABLES = {
    "printings": "printing catalog catalogue cards",
    "tokens": "token coins",
    "population": "populations pop pops population_report pop_report",
    "fair_value": "fair_values",
    "sales": "sale",
    "quotes": "quote token_quotes",
}
CARD_TABLES = ("population", "fair_value", "sales")
CURRENCIES = "usd|eur|gbp|jpy|cad|aud|chf|cny|krw|sek|nzd|hkd|sgd|inr|brl|mxn"
TOKEN_ID_COLUMNS = ["token_id", "coin_id", "cmc_id", "coingecko_id", "id"]

_DAY = "date as_of day"
_PRINTING = {
    "printing_id": "printing card_id | source_printing_id",
    "set_id": "",
    "set_name": "set expansion | card_set set_title console_name series product_set brand",
    "card_number": "number no card_no card_num num collector_number | card_nr nr collector_no",
    "card_name": "card name | product_name card_title title item_name item_title item product",
    "variant": "variety variation edition",
}
_SUBJECT = "player player_name subject_name athlete character pokemon pokemon_name"
#: The columns that say which card a row is about.
CARD = {
    **_PRINTING,
    "subject": f"| {_SUBJECT}",
    "year": "| card_year set_year release_year season yr",
    "language": "| lang card_language",
    "release_date": "| card_release_date set_release_date released",
}
_ATOM = {
    **CARD,
    "grader": "grading_company grading_service company | grade_issuer graded_by grade_company "
    "grading_co tpg slab_company",
    "grade": "card_grade | grade_condition condition_grade grade_label numeric_grade grading",
    "condition": "card_condition | cond raw_condition",
    "qualifier": "| qualifiers grade_qualifier qual designation",
}
_QUANTITY = "| qty total_quantity quantity_sold qty_sold copies lot_size"
#: The price of one copy, where a sheet also has the total of a row.
EACH = "price_each unit_price price_per_card price_per_unit value_each unit_value"
#: Table -> column -> synonyms. Two of those before a bar are in conflict. Those behind it count
#: only where there is no other, and the first of them wins.
COLUMNS = {
    "printings": {
        **_PRINTING,
        "printing_id": "printing card_id id",
        "card_name": f"card name | product_name subject {_SUBJECT}",
        "is_first_edition": "first_edition 1st_edition is_1st_edition",
        "is_shadowless": "shadowless",
        "is_unlimited": "unlimited",
        "set_slug": "",
        "release_date": "| released released_on released_at set_release_date",
        "source_printing_id": "",
    },
    "tokens": {
        "symbol": "ticker",
        "name": "token_name",
        "cmc_id": "coinmarketcap_id",
        "tags": "tag categories",
    },
    "population": {
        "as_of_date": f"{_DAY} snapshot_date report_date | pop_date population_date scraped_date",
        **_ATOM,
        "population": "pop pop_count population_count count | grade_pop grade_population",
    },
    "fair_value": {
        "as_of_date": f"{_DAY} valuation_date price_date | value_date valued_on snapshot_date "
        "week week_of week_ending timestamp scraped_date",
        **_ATOM,
        "fair_value": "value fv fmv price market_value market_price fair_market_value | "
        "current_value current_price estimated_value est_value estimate psa_estimate guide_price "
        "guide_value book_value card_value tcg_market_price trend_price market worth",
        "confidence_score": "confidence conf",
        "basis": "",
        "source_printing_id": "",
        "currency": "ccy",
    },
    "sales": {
        "sold_on": f"{_DAY} as_of_date sold sold_at sold_date date_sold sale_date date_of_sale | "
        "end_date date_ended ended end_time auction_date transaction_date timestamp",
        **_ATOM,
        "price": "sale_price sold_price sold_for final_price price_realized amount | "
        "realized_price hammer_price winning_bid sale_amount",
        "sale_id": "transaction_id",
        "venue": "marketplace auction_house platform",
        "sale_type": "type listing_type",
        "currency": "ccy",
        "quantity": _QUANTITY,
        "status": "| sale_status listing_status order_status payment_status",
        "outlier": "| is_outlier",
        "listing": "| listing_id ebay_item_id item_number item_id listing_url lot_url auction_url "
        "item_url sale_url url link",
        "certificate": "| cert cert_number cert_no cert_id certification certification_number "
        "certificate_number psa_cert psa_certification",
    },
    "quotes": {
        "as_of_date": f"{_DAY} timestamp time datetime snapped_at last_updated",
        "quoted_at": "",
        "time_open": "",
        "symbol": "ticker token",
        "price": "",
        "close": "close_price",
        "opening_price": "",
        "market_cap": "market_caps mcap market_capitalization",
        "volume": "total_volume total_volumes volume_24h 24h_volume",
        "float_factor": "",
        **dict.fromkeys(TOKEN_ID_COLUMNS, ""),
        "currency": "ccy",
    },
    "aliases": {
        **_PRINTING,
        "printing_id": "same_as_printing_id same_as",
        **{f"same_as_{c}": "" for c in ("set_name", "card_number", "card_name", "variant")},
    },
    "collection": {
        **_ATOM,
        "quantity": f"{_QUANTITY} count owned",
        "cost": "| cost_each unit_cost purchase_price price_paid paid my_cost cost_basis "
        "average_cost_paid avg_cost buy_price bought_for",
        "total_cost": "| total_paid cost_total",
        "acquired_on": "| date_acquired acquired purchase_date date_purchased purchased "
        "purchased_on bought bought_on date_bought acquisition_date date date_added",
    },
}
#: Any number of these add words to the variant. A yes adds the column's own name.
FINISHES = (
    "variety variation edition parallel parallels variance finish printing print version subtype "
    "sub_type_name treatment insert subset foil is_foil holo is_holo holofoil reverse reverse_holo "
    "is_reverse_holo reverse_foil first_edition 1st_edition 1st_ed is_first_edition is_1st_edition "
    "shadowless is_shadowless refractor auto autograph autographed signed stamp stamped misprint"
)
#: These are added only to the variants of cards that nothing else tells apart.
TRAITS = "rarity color colour border artwork art print_run numbered numbered_to brand manufacturer"
#: Each entry is met by any one of its columns.
_NAMED = "printing_id card_number card_name subject file_title"
REQUIRED = {
    "printings": ["printing_id", "set_id", "set_name", "card_number", "card_name"],
    "tokens": ["symbol"],
    "population": [_NAMED, "grade", "population"],
    "fair_value": [_NAMED, "fair_value"],
    "sales": ["sold_on", _NAMED, "price"],
    "quotes": ["as_of_date time_open", "price close opening_price", "market_cap"],
    "aliases": [
        "card_name card_number set_name variant",
        "same_as_card_name same_as_card_number same_as_set_name same_as_variant printing_id",
    ],
    "collection": [_NAMED],
}
