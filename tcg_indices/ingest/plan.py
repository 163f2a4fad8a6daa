"""The plan for reading a sheet, which planning makes and applying follows, and column names."""

from collections.abc import Mapping
from dataclasses import dataclass

from tcg_indices.domain.source_options import Layout
from tcg_indices.ingest.opening.sheet import Sheet

CARD_TABLES = ("population", "fair_value", "sales")
#: By table of card prices, the column that holds the price.
PRICE_COLUMNS = {"sales": "price", "fair_value": "fair_value"}
#: These start our names for columns of which a sheet may have several. A finish adds words to the
#: variant. A mark or a trait does so only for cards that nothing else tells apart.
FINISH, MARK, TRAIT = "finish:", "mark:", "trait:"
#: One grade's or one day's prices or counts: `each:PSA 9`, `each:|2025-03-30`.
EACH = "each:"
#: The copies of one finish or grade in a collection: `copies:Foil`, `copies:LP`.
COPIES = "copies:"
#: `status`, and further ones such as `status:watchlist`.
STATUS = "status"
PREFIXES = (FINISH, MARK, TRAIT, EACH, COPIES, f"{STATUS}:", "_")
#: A seller's words, beside the columns that name the card.
TITLE = "title"
NAMES = frozenset({"card_number", "card_name", "subject", "last_name"})
TOKEN_ID_COLUMNS = ["token_id", "coin_id", "cmc_id", "coingecko_id", "id"]
MONEY = (
    *("fair_value", "price", "close", "opening_price", "market_cap", "other_market_cap"),
    *("cost", "total_cost", "own_value"),
)
#: By table, the words that a status is read as. Rows with the first are kept, and each of the
#: others has the reason that the user is given.
STATUSES = {
    "sales": {"sold": "", "unsold": "not having completed"},
    "collection": {
        "owned": "",
        "watched": "being watched",
        "wanted": "being wanted, and not owned",
        "sold": "being sold",
        "proxy": "being a proxy",
    },
}


@dataclass(frozen=True)
class ReadPlan:
    """How to read those sheets of one table that have the same header."""

    table: str
    #: By their numbers among all sheets of the table, which rows carry as `SHEET`.
    sheets: Mapping[int, Sheet]
    #: Our column -> its position in the header.
    columns: Mapping[str, int]
    #: Every decision, in the form that the settings take.
    layout: Layout
    #: By sheet, our columns that have one value in all its rows, such as the date in its name.
    constants: Mapping[int, Mapping[str, str]]

    @property
    def first(self) -> Sheet:
        """The first of the sheets that the plan covers."""
        return next(iter(self.sheets.values()))

    @property
    def ignored(self) -> dict[int, str]:
        """The headings of the columns that are not read, by position. A seller's title is one."""
        read = {at for column, at in self.columns.items() if column != TITLE}
        return {at: name for at, name in enumerate(self.first.header) if name and at not in read}

    def heading(self, column: str) -> str:
        """Return the source's heading for one of our columns, or our name if it has none."""
        return self.first.header[self.columns[column]] if column in self.columns else column


def get_value_column(column: str, table: str) -> str:
    """Return the column that a per-grade, per-day or per-finish column is unpivoted into.

    That is the table's value column, or `quantity`. Any other column's name is returned as it is.
    """
    return table if column.startswith(EACH) else "quantity" if column.startswith(COPIES) else column
