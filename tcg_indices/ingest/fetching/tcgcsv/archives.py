"""A folder of TCGCSV's old daily archives, unpacked as DAY/CATEGORY/GROUP/prices, as a source.

The archives hold no names. Those come from what the home has fetched, or else from the service.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.meters import Meter
from tcg_indices.ingest.fetching.feed_source import describe_prices, find_last_day, make_source
from tcg_indices.ingest.fetching.followed_games import KNOWN_GAMES, Game, find_among, load_following
from tcg_indices.ingest.fetching.service import ChangedShape, Refused
from tcg_indices.ingest.fetching.set_ids import PlacedSets, choose_sets
from tcg_indices.ingest.fetching.tcgcsv import answers, products
from tcg_indices.ingest.fetching.tcgcsv.cache import Cache
from tcg_indices.ingest.fetching.tcgcsv.client import LARGEST_ANSWER, Client, connect, look_up_game
from tcg_indices.ingest.source import Source
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

#: A home that follows none of a folder's games takes them all, if they are no more than this.
MOST_GAMES_UNASKED = 3
_DAY = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
#: Sorts before the time of any build, so that the next fetch treats the cached answer as old.
_NO_BUILD = ""


def read_archives(
    home: Home, folder: Path, scratch: Path, feeds: Path, say: Callable[[str], None], meter: Meter
) -> Source:
    """Read a folder of TCGCSV's daily archives as a source, for the games that the home follows.

    If it follows none, the folder may hold up to three. Card names are fetched, and cached under
    `feeds`. The rows lie under `scratch`, which must outlive the result.
    """
    inputs, printings, prices, counts, notes = Inputs.of(home), [], [], [], list[str]()
    for game in _choose_games(home, folder):
        cache = Cache.of(feeds, game.category)
        with connect(feeds) as client:
            groups = _load_groups(client, cache, game)
            sets = products.list_sets(game, groups, inputs)
            keys = choose_sets(game, sets, say)["set_key"]
            unwanted = groups.filter(~products.set_key().is_in(keys.implode()))["group_id"]
            archived = _spool_prices(folder, game, set(unwanted), scratch, meter)
            priced = archived.select(pl.col("group_id").unique()).collect()
            named = groups.join(priced, "group_id", "semi")
            notes += _fetch_products(client, cache, game, named, meter)
        own_printings, own_prices, own_notes = _identify_products(
            game, archived, cache, sets, inputs
        )
        printings.append(own_printings)
        prices.append(own_prices)
        notes += own_notes
        counts.append(describe_prices(game.key, own_prices)[0])
    source = make_source(pl.concat(printings), pl.concat(prices), str(folder), [*counts, *notes])
    if not source.tables["fair_value"].rows:
        raise InputError("\n".join([f"{folder} has no price of a known single card.", *notes]))
    return source


def _choose_games(home: Home, folder: Path) -> list[Game]:
    """Return the archived games, but for Magic, that the home follows, or else all of them.

    Raise `InputError` if it follows none of them, and there are none or more than three.
    """
    places = folder.glob(f"{_DAY}/*")
    categories = {int(place.name) for place in places if place.name.isdecimal()}
    categories -= {game.category for game in KNOWN_GAMES if game.is_magic}
    if followed := [game for game in load_following(home).games if game.category in categories]:
        return followed
    if not 0 < len(categories) <= MOST_GAMES_UNASKED:
        raise InputError(
            f"{folder} holds TCGCSV's archives of {len(categories)} categories other than Magic, "
            "which comes from MTGJSON. Fetch each game that you want of them first, as with "
            "`tcg-indices fetch pokemon`, and then run this again."
        )
    return [find_among(str(n), KNOWN_GAMES) or look_up_game(str(n)) for n in sorted(categories)]


def _load_groups(client: Client, cache: Cache, game: Game) -> answers.ProductGroups:
    """Return a game's sets from the cache, fetching and caching them if it has none."""
    if cached := cache.read_groups():
        return cached.rows
    cache.write_groups(groups := client.fetch_groups(game.category), asked_at=_NO_BUILD)
    return groups


def _spool_prices(
    folder: Path, game: Game, unwanted: set[int], scratch: Path, meter: Meter
) -> pl.LazyFrame:
    """Copy a game's archived prices to one Parquet file a day under `scratch`, and scan those.

    The `unwanted` groups are skipped. Raise `InputError` if no other is there.
    """
    days = defaultdict(list)
    for file in folder.glob(f"{_DAY}/{game.category}/*/prices"):
        if file.parent.name.isdecimal() and int(file.parent.name[:15]) not in unwanted:
            days[file.parents[2]].append(file)
    if not days:
        raise InputError(f"{folder} has none of the sets of {game.key} that this home follows.")
    spooled = []
    with meter(f"archives of {game.key}", len(days)) as advance:
        for day_folder, files in sorted(days.items()):
            prices = pl.concat(map(_read_file, files)).with_columns(
                as_of_date=_parse_folder_day(day_folder)
            )
            spooled.append(scratch / f"{game.category}-{day_folder.name}.parquet")
            products.keep_one_price(prices).write_parquet(spooled[-1], compression="lz4")
            advance(1)
    return pl.scan_parquet(spooled, glob=False, hive_partitioning=False)


def _parse_folder_day(folder: Path) -> date:
    """Parse a folder's name as a date, raising InputError if it is no plausible one."""
    try:
        day = date.fromisoformat(folder.name)
    except ValueError:
        day = date.min
    if not 2000 <= day.year < 2200:
        raise InputError(f"{folder} is not named after a day. Rename it, or take it out.")
    return day


def _read_file(file: Path) -> pl.DataFrame:
    """Read one archived file of prices, taking the group id from its folder's name."""
    with file.open("rb") as opened:
        content = opened.read(LARGEST_ANSWER)
    try:
        prices = answers.read_prices(content, file.name)
    except ChangedShape as error:
        raise InputError(
            f"{file} is not a file of TCGCSV's prices ({error.fault}). Unpack that day again, or "
            "take the file out."
        ) from None
    return prices.with_columns(group_id=pl.lit(int(file.parent.name[:15]), pl.Int64))


def _fetch_products(
    client: Client, cache: Cache, game: Game, groups: answers.ProductGroups, meter: Meter
) -> Iterator[str]:
    """Fetch and cache the products of groups with none cached, and yield a warning if refused."""
    lacking = [row for row in groups.rows(named=True) if not cache.read_products(row["group_id"])]
    with meter(f"names of {game.key}", len(lacking)) as advance:
        for group in lacking:
            facts = {"asked_at": _NO_BUILD, "modified_on": group["modified_on"] or ""}
            try:
                client.refresh_products(cache, game.category, group["group_id"], **facts)
            except Refused as error:
                yield f"Warning: the cards of {group['name']} have no names, as {error}"
            advance(1)


def _identify_products(
    game: Game, archived: pl.LazyFrame, cache: Cache, sets: PlacedSets, inputs: Inputs
) -> tuple[pl.DataFrame, pl.LazyFrame, list[str]]:
    """Make printings of a game's archived products, and return them, their prices and notes."""
    last_day = archived.select(pl.max("as_of_date")).collect().item() or date.min
    is_past = last_day <= find_last_day(inputs, game.key)
    singles = products.make_cards(
        game, archived, cache.read_catalogue(), sets, inputs, is_past=is_past
    )
    prices = singles.select_prices(archived)
    return singles.printings, prices, singles.notes
