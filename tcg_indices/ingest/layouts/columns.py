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
_DAY_ABROAD = "datum fecha data 日付"
_PRICE_ABROAD = "preis prix precio prezzo 価格"
_PRINTING = {
    "printing_id": "printing card_id | source_printing_id",
    "set_id": "",
    "set_name": "set expansion | card_set set_title console_name edition_name expansion_name "
    "group_name series product_set brand set_code edition_code erweiterung extension セット "
    "セット名 収録パック",
    "card_number": "number no card_no card_num num collector_number | card_nr nr collector_no "
    "collector_num card_code set_number nummer kartennummer numero カード番号 型番 番号",
    "card_name": "card name | product_name card_title title item_name item_title item product "
    "listing_title lot_title karte kartenname carte carta nom nombre カード名 商品名",
    "variant": "variety variation edition",
}
_SUBJECT = "player player_name subject_name athlete character pokemon pokemon_name"
#: The columns that say which card a row is about.
CARD = {
    **_PRINTING,
    "subject": f"| {_SUBJECT}",
    "first_name": "| player_first_name",
    "last_name": "| player_last_name surname",
    "year": "| card_year set_year release_year season yr",
    "language": "| lang card_language sprache langue idioma 言語",
    "release_date": "| card_release_date set_release_date released",
}
_ATOM = {
    **CARD,
    "grader": "grading_company grading_service company | grade_issuer graded_by grade_company "
    "grading_co tpg slab_company professional_grader grading_authority 鑑定会社",
    "grade": "card_grade psa_grade bgs_grade cgc_grade sgc_grade | "
    "grade_condition condition_grade grade_label numeric_grade grading グレード",
    "condition": "card_condition | cond raw_condition zustand etat estado 状態",
    "qualifier": "| qualifiers grade_qualifier qual designation",
    "label": "| label_type label_color label_colour slab_label",
    "black_label": "| is_black_label",
    "pristine": "| is_pristine",
}
_QUANTITY = "| qty total_quantity quantity_sold qty_sold copies lot_size number_of_cards 枚数"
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
        **dict.fromkeys(["game", "set_code", "rarity", "language", "image_url"], ""),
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
        "week week_of week_ending timestamp scraped_date price_updated last_updated updated_at "
        f"updated tcgplayer_updated_at {_DAY_ABROAD}",
        **_ATOM,
        "fair_value": "value fv fmv price market_value market_price fair_market_value | "
        "current_value current_price estimated_value est_value estimate psa_estimate guide_price "
        "guide_value book_value card_value tcg_market_price trend_price market worth "
        f"tcgplayer_price price_trend trend average_price avg_price usd {_PRICE_ABROAD}",
        "confidence_score": "confidence conf",
        "basis": "",
        "source_printing_id": "",
        "currency": "ccy",
    },
    "sales": {
        "sold_on": f"{_DAY} as_of_date sold sold_at sold_date date_sold sale_date date_of_sale | "
        "end_date date_ended ended end_time auction_date transaction_date timestamp "
        f"sold_time closed_date close_date order_date {_DAY_ABROAD} 落札日",
        **_ATOM,
        "price": "sale_price sold_price sold_for final_price price_realized amount | "
        "realized_price hammer_price winning_bid sale_amount price_sold sold_amount final_bid "
        f"item_price {_PRICE_ABROAD} 落札価格",
        "sale_id": "transaction_id",
        "venue": "marketplace auction_house platform",
        "sale_type": "type listing_type",
        "currency": "ccy",
        "quantity": _QUANTITY,
        "status": "| sale_status listing_status order_status payment_status result outcome is_sold "
        "was_sold sold completed is_completed",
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
        "average_cost_paid avg_cost buy_price bought_for price_bought investment",
        "total_cost": "| total_paid cost_total",
        "currency": "ccy | purchase_price_currency",
        "acquired_on": "| date_acquired acquired purchase_date date_purchased purchased "
        "purchased_on bought bought_on date_bought acquisition_date date date_added",
    },
}
#: Any number of these add words to the variant. A yes adds the column's own name.
FINISHES = (
    "variety variation edition parallel parallels variance finish printing print version subtype "
    "sub_type_name treatment insert subset foil is_foil holo is_holo holofoil reverse reverse_holo "
    "is_reverse_holo reverse_foil first_edition 1st_edition 1st_ed is_first_edition is_1st_edition "
    "shadowless is_shadowless refractor auto autograph autographed signed stamp stamped misprint "
    "first_ed is_first_ed is_signed is_auto altered is_altered altered_art alt_art is_alt_art "
    "alternate_art is_parallel parallel_name foil_type foiling holo_type variant_name variante"
)
#: These are added only to the variants of cards that nothing else tells apart. A blank among the
#: marks says that the card has none, and among the traits only that nobody filled it in.
MARKS = (
    "print_run numbered numbered_to serial serial_number serial_no serial_numbered promo is_promo "
    "attributes features patch relic memorabilia short_print error textless artist_proof"
)
TRAITS = (
    "rarity color colour border artwork art illustration frame back pose brand manufacturer series "
    "set_code sport game product_line product_id id_product scryfall_id spec_id レアリティ"
)
#: Each entry is met by any one of its columns.
_NAMED = "printing_id card_number card_name subject last_name file_title"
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
