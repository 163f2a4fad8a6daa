"""Magic's prices from MTGJSON, as a source to deliver."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal

import polars as pl
from pydantic import BaseModel, ValidationError

from tcg_indices.domain.calendar import DAY, today
from tcg_indices.domain.meters import Meter
from tcg_indices.ingest.fetching.feed_source import (
    Fetched,
    describe_prices,
    find_last_day,
    list_stored,
    make_source,
    number_printings,
)
from tcg_indices.ingest.fetching.followed_games import ALL_SETS, Game, feeds_folder
from tcg_indices.ingest.fetching.mtgjson import card_lists
from tcg_indices.ingest.fetching.mtgjson.checked_files import NAME, URL, download, fetch_build_day
from tcg_indices.ingest.fetching.mtgjson.price_stream import HISTORY, TODAY, PriceFile, read_prices
from tcg_indices.ingest.fetching.service import ChangedShape, ServiceError, connect
from tcg_indices.ingest.fetching.set_ids import PlacedSets, choose_sets, place_sets
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home, write_whole

FIRST_NOTE = (
    "MTGJSON keeps 90 days of prices, so a day that is missed is filled by the next fetch within "
    "that time."
)


class _Delivered(BaseModel):
    """A record of the last MTGJSON price file that was stored in the home."""

    format: Literal[1] = 1
    build_day: date = date.min
    last_priced_day: date = date.min
    sets: tuple[str, ...] = ()


def fetch_game(
    home: Home,
    game: Game,
    scratch: Path,
    say: Callable[[str], None],
    meter: Meter,
    *,
    unattended: bool,
) -> Fetched:
    """Download the Magic prices that the home lacks: today's, or after a gap the last 90 days'.

    Downloads are cached in the home. The rows lie under `scratch`, which must outlive the result.
    """
    inputs, folder = Inputs.of(home), feeds_folder(home) / "mtgjson"
    last = _load_delivered(folder)
    has_its_sets = ALL_SETS in last.sets or set(game.sets) <= set(last.sets)
    is_still_stored = has_its_sets and find_last_day(inputs, game.key) >= last.last_priced_day
    with connect(NAME, URL) as connection:
        build_day = fetch_build_day(connection)
        if build_day <= last.build_day and (is_still_stored or unattended):
            return Fetched(last_day=last.last_priced_day)

        def download_file(name: str) -> Path:
            return download(connection, name, folder, meter)

        sets = choose_sets(
            game,
            place_sets(game, card_lists.read_sets(download_file(card_lists.SETS)), inputs),
            say,
        )
        cards = card_lists.read_cards(
            download_file(card_lists.CARDS), download_file(card_lists.IDENTIFIERS)
        )
        prices = None
        if is_still_stored and build_day <= last.build_day + DAY:
            prices = read_prices(download_file(TODAY), scratch, meter)
        if prices is None or _leaves_a_gap(prices, last):
            prices = read_prices(download_file(HISTORY), scratch, meter)

    printings, notes = _make_printings(game, prices, cards, sets, inputs)
    rows = prices.rows.join(printings.lazy().select("series", "printing_id", "set_id"), "series")
    first_day, last_day = _find_span(rows)
    if not (last_day or list_stored(inputs, game.key).height):
        raise ServiceError("MTGJSON has no price of a card in these sets.")
    rows = rows.join(_list_stored_days(game, first_day, inputs), ["set_id", "as_of_date"], "anti")
    sentence, days, newest = describe_prices(game.key, rows)
    source = make_source(printings, rows, f"MTGJSON {days}", [sentence, *notes]) if newest else None
    delivered = _Delivered(
        build_day=min(prices.day, today() + DAY),
        last_priced_day=last_day or date.min,
        sets=game.sets,
    )
    record = delivered.model_dump_json().encode()
    return Fetched(source, last_day, [], lambda: write_whole(folder / "delivered.json", record))


def _load_delivered(folder: Path) -> _Delivered:
    """Read the record of the last stored price file, or return a blank one if it cannot be read."""
    with suppress(FileNotFoundError, ValidationError):
        return _Delivered.model_validate_json((folder / "delivered.json").read_bytes())
    return _Delivered()


def _find_span(rows: pl.LazyFrame) -> tuple[date | None, date | None]:
    """Return the first and last dates of the rows, or two Nones if there are no rows."""
    first, last = (
        rows.select(first=pl.min("as_of_date"), last=pl.max("as_of_date")).collect().row(0)
    )
    return first, last


def _leaves_a_gap(latest: PriceFile, last: _Delivered) -> bool:
    """Return whether the latest prices are empty or skip a day since the last delivery."""
    newest = _find_span(latest.rows)[1]
    return newest is None or newest > last.last_priced_day + DAY


def _make_printings(
    game: Game, prices: PriceFile, cards: pl.DataFrame, sets: PlacedSets, inputs: Inputs
) -> tuple[pl.DataFrame, list[str]]:
    """Return a printing for each priced card and finish in these sets, and a note on unknown ids.

    Raise `ChangedShape` if none of the priced cards is in `cards`.
    """
    unknown = prices.series.join(cards, "uuid", "anti")["uuid"].n_unique()
    if unknown == prices.series["uuid"].n_unique():
        raise ChangedShape(NAME, card_lists.CARDS, "it has none of the priced cards")
    priced = prices.series.join(prices.rows.select("series").unique().collect(), "series")
    printings = (
        priced.join(cards.filter("is_front"), "uuid")
        .join(sets, "set_key")
        .with_columns(
            source_printing_id=pl.format("mtgjson-{}-{}", "uuid", "finish"),
            variant=pl.col("finish").str.to_titlecase(),
            game=pl.lit(game.key),
        )
    )
    note = f"{game.key}: products left out: {unknown:,} tokens, sealed or not in the catalogue."
    return number_printings(printings, inputs), [note] if unknown else []


def _list_stored_days(game: Game, first: date | None, inputs: Inputs) -> pl.LazyFrame:
    """Return each set and day from `first` for which the home already has the game's prices.

    MTGJSON's two files can disagree about a day, so those must not be stored again.
    """
    set_ids, columns = list_stored(inputs, game.key)["set_id"].unique(), ["set_id", "as_of_date"]
    return inputs.rows("fair_value", set_ids, first or date.max, columns=columns).unique().lazy()
