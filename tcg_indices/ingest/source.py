"""The result of reading a source: validated tables, and what else was learned about it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Self

import polars as pl

from tcg_indices.domain.schemas import CardNames, Printings, TokenIds, Tokens
from tcg_indices.ingest import limits


@dataclass(frozen=True)
class Table:
    """A validated table of dated rows, with the columns in `tcg_indices.domain.schemas`."""

    rows: int
    #: The ids of the sets that have rows, in order. Quotes count as the one set 0.
    sets: list[int]
    #: Returns all rows of those sets, with a further column `set_id`. Sets that stand near each
    #: other in `sets` are the cheapest to ask for together.
    rows_of: Callable[[Collection[int]], pl.DataFrame]
    #: The only days that were read, when the rest is known to be unchanged. None means all.
    days: list[date] | None = None

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        """Make a table of rows in memory. Without a column `set_id`, they are of set 0."""
        if "set_id" not in rows.columns:
            rows = rows.with_columns(set_id=pl.lit(0, pl.Int64))
        sets = rows["set_id"].unique().sort().to_list()
        return cls(rows.height, sets, lambda ids: rows.filter(pl.col("set_id").is_in(list(ids))))

    def shards(self) -> Iterator[pl.DataFrame]:
        """Yield all rows in frames of about a million rows each, with no set split between two."""
        step = max(1, len(self.sets) * limits.BATCH_ROWS // max(1, self.rows))
        return (self.rows_of(self.sets[at : at + step]) for at in range(0, len(self.sets), step))

    def pieces(self) -> Iterator[tuple[int, pl.DataFrame]]:
        """Yield each set's id and rows, for work that takes one set at a time."""
        for shard in self.shards():
            sets = shard.partition_by("set_id", as_dict=True, include_key=False)
            yield from ((set_id, sets[set_id,]) for (set_id,) in sorted(sets))


@dataclass(frozen=True)
class Source:
    """A source's validated tables, with its notes, currencies, file names and card names."""

    printings: Printings | None = None
    tokens: Tokens | None = None
    #: By name: fair_value, sales, population, quotes.
    tables: dict[str, Table] = field(default_factory=dict)
    #: Notes for the user: rows left out, printings derived, files passed over.
    notes: list[str] = field(default_factory=list)
    #: A source database's checksums, by table and day, so that the next read skips unchanged days.
    cursor: dict[str, dict[str, str]] = field(default_factory=dict)
    #: By table, the files, sheets or database tables that it was read from.
    files: dict[str, list[str]] = field(default_factory=dict)
    #: The one currency that the cards' prices name, and that the quotes name, such as USD. Prices
    #: that were read to be converted have a column `currency` of their own, which overrides this.
    currency: str | None = None
    quote_currency: str | None = None
    #: By table, the optional columns that none of its files has. Its rows hold their defaults.
    absent: dict[str, frozenset[str]] = field(default_factory=dict)
    #: By file or sheet, the program whose export it is, and the columns that were not read.
    layouts: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, list[str]] = field(default_factory=dict)
    #: All card names and aliases that the home should now store. None if the source names no cards.
    names: CardNames | None = None
    #: Each name with its `printing_id`, and the `stored_id` that it had in the home.
    moves: pl.DataFrame | None = None
    #: The day, printing, price and grade (if known) of rows that are no single, completed sale.
    void_sales: pl.DataFrame | None = None
    #: The external ids, such as CoinMarketCap's, that the quotes give their symbols.
    token_ids: TokenIds | None = None
    #: Rows for an aliases table, that would join the names that nearly match.
    likely_aliases: pl.DataFrame | None = None
