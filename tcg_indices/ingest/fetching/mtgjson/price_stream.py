"""Streams TCGplayer's prices out of one of MTGJSON's price files, which unpacks to over 1 GB."""

import lzma
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import IO, Any

import ijson  # type: ignore[import-untyped]
import polars as pl

from tcg_indices.domain.meters import Meter
from tcg_indices.ingest import limits
from tcg_indices.ingest.fetching.mtgjson.checked_files import NAME
from tcg_indices.ingest.fetching.service import MEGABYTE, ChangedShape

HISTORY, TODAY = "AllPrices.json.xz", "AllPricesToday.json.xz"
FINISHES = ("normal", "foil", "etched")
ROWS_AT_ONCE = 500_000
#: Of the unpacked text: the most that the whole file may have, and that one card may.
MOST_BYTES, MOST_BYTES_OF_A_CARD = 8_000 * MEGABYTE, 8 * MEGABYTE

_SERIES = pl.Schema({"uuid": pl.String(), "finish": pl.String()})


@dataclass(frozen=True)
class PriceFile:
    """The prices in one of MTGJSON's price files."""

    #: The day of the build that wrote the file.
    day: date
    #: Each `uuid` and `finish` that has prices, with a number as `series`.
    series: pl.DataFrame
    #: `series`, `as_of_date` and `fair_value`.
    rows: pl.LazyFrame


def read_prices(file: Path, scratch: Path, meter: Meter) -> PriceFile:
    """Stream TCGplayer's retail prices from an MTGJSON file into Parquet files under `scratch`.

    That folder must outlive the result. Raise `ChangedShape` if the file is malformed.
    """
    series: list[tuple[str, str]] = []
    writer = _PriceWriter(scratch)
    try:
        with file.open("rb") as packed, meter("Magic's prices", file.stat().st_size) as advance:
            day = date.fromisoformat(next(ijson.items(_Unpacker(packed), "meta.date")))
            packed.seek(0)
            text = _Unpacker(packed, advance)
            for uuid, markets in ijson.kvitems(text, "data", use_float=True):
                text.begin_card()
                for finish, by_day in _list_finishes(markets):
                    writer.add(len(series), by_day)
                    series.append((uuid, finish))
        writer.flush()
    except (lzma.LZMAError, EOFError, ijson.JSONError, ValueError) as error:
        raise ChangedShape(NAME, file.name, str(error)) from None
    except (StopIteration, AttributeError, TypeError, OverflowError, pl.exceptions.PolarsError):
        fault = "it should have `meta`, and under `data` a number for each day"
        raise ChangedShape(NAME, file.name, fault) from None
    numbered = pl.DataFrame(series, _SERIES, orient="row").with_row_index("series")
    if numbered.is_empty():
        raise ChangedShape(NAME, file.name, "it has no retail price of TCGplayer's")
    if numbered.select(_SERIES.names()).is_duplicated().any():
        raise ChangedShape(NAME, file.name, "it has a card twice")
    return PriceFile(
        day, numbered, pl.scan_parquet(writer.files, glob=False, hive_partitioning=False)
    )


def _list_finishes(markets: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each finish of one card that TCGplayer prices, with its prices by day."""
    offers = (markets.get("paper") or {}).get("tcgplayer") or {}
    if offers.get("currency", "USD") != "USD":
        raise ValueError("TCGplayer's prices are not in USD")
    retail = offers.get("retail") or {}
    return ((finish, retail[finish]) for finish in FINISHES if retail.get(finish))


@dataclass
class _PriceWriter:
    """Gathers prices, and writes them to a file whenever there are many."""

    folder: Path
    files: list[Path] = field(default_factory=list)
    _series: list[int] = field(default_factory=list)
    _days: list[str] = field(default_factory=list)
    _prices: list[float | None] = field(default_factory=list)

    def add(self, series: int, by_day: dict[str, Any]) -> None:
        """Buffer one series' daily prices, and write the buffer to a file once it is full."""
        self._prices += by_day.values()
        self._days += by_day
        self._series += [series] * len(by_day)
        if len(self._days) >= ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        """Move buffered prices above 0 to a new Parquet file. Raise ValueError for a bad one."""
        rows = pl.DataFrame(
            [
                pl.Series("series", self._series, pl.UInt32),
                pl.Series("as_of_date", self._days, pl.String).str.to_date("%Y-%m-%d"),
                pl.Series("fair_value", self._prices, pl.Float64),
            ]
        )
        if not rows["fair_value"].is_between(0, limits.PRICE, "left").all():
            raise ValueError("a price is negative, or too large")
        if not rows["as_of_date"].is_between(limits.FIRST_DAY, limits.LAST_PRICED_DAY).all():
            raise ValueError("a price has a day that cannot be")
        self.files.append(self.folder / f"prices-{len(self.files)}.parquet")
        rows.filter(pl.col("fair_value") > 0).write_parquet(self.files[-1], compression="lz4")
        self._series, self._days, self._prices = [], [], []


class _Unpacker:
    """Unpacks a file as it is read, and stops one that unpacks to far more than it should."""

    def __init__(self, packed: IO[bytes], advance: Callable[[int], None] = lambda _: None) -> None:
        self._packed, self._advance, self._card_begins_at = packed, advance, 0
        self._unpacked = lzma.LZMAFile(packed)  # noqa: SIM115 (the caller closes the file)

    def begin_card(self) -> None:
        """Note where the next card begins, so that `read` can limit the size of one card."""
        self._card_begins_at = self._unpacked.tell()

    def read(self, size: int) -> bytes:
        """Return the next unpacked bytes, raising ValueError if the file or card is too big."""
        before = self._packed.tell()
        piece = self._unpacked.read(size)
        self._advance(self._packed.tell() - before)
        place = self._unpacked.tell()
        if place > min(MOST_BYTES, self._card_begins_at + MOST_BYTES_OF_A_CARD):
            raise ValueError("it unpacks to far more than any before it, or has no cards")
        return piece
