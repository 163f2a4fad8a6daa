"""The tables that hold final days. They know an index by its slug, which outlasts a database."""

import polars as pl

from tcg_indices.steps.derived_tables import HOLDINGS, MARKS, TOKEN_HOLDINGS
from tcg_indices.storage.files.segments import DatedTable


def _key_by_slug(table: DatedTable) -> DatedTable:
    """Return a table's definition with `slug` in place of `index_id`."""
    columns = {name: kind for name, kind in table.schema.items() if name != "index_id"}
    schema = pl.Schema({"slug": pl.String(), **columns})
    return DatedTable(table.name, schema, table.day, "slug", in_thousandths=table.in_thousandths)


FINAL_LEVELS = DatedTable(
    "levels",
    pl.Schema(
        {
            "slug": pl.String(),
            "day": pl.Date(),
            **dict.fromkeys(["level", "aggregate", "linked_weight"], pl.Float64()),
            **dict.fromkeys(["fresh_weight", "noise", "max_price_jump"], pl.Float64()),
            "constituent_count": pl.Int64(),
            "divisor_adjusted_today": pl.Boolean(),
            "published_at": pl.Datetime("us"),
        }
    ),
    owner="slug",
)
FINAL_MARKS = _key_by_slug(MARKS)
FINAL_HOLDINGS, FINAL_TOKEN_HOLDINGS = _key_by_slug(HOLDINGS), _key_by_slug(TOKEN_HOLDINGS)

# A group's market as the engine was given it. A card's units follow from the other columns.
_PRICE = {"set_id": pl.Int64(), "day": pl.Date(), "member": pl.Int64(), "price": pl.Float64()}
FINAL_MARKET = DatedTable(
    "market",
    pl.Schema({**_PRICE, "population": pl.Int64(), "confidence_score": pl.Float64()}),
    in_thousandths=("price", "confidence_score"),
)
FINAL_TOKEN_MARKET = DatedTable(
    "market",
    pl.Schema(
        {
            **_PRICE,
            "symbol": pl.String(),
            **dict.fromkeys(["market_cap", "float_factor", "split", "units"], pl.Float64()),
            **dict.fromkeys(["qualifies", "admissible"], pl.Boolean()),
        }
    ),
)
