"""One game's prices from TCGCSV, as a source to deliver."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import polars as pl

from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.meters import Meter
from tcg_indices.ingest.fetching.feed_source import (
    Fetched,
    describe_prices,
    list_stored,
    make_source,
)
from tcg_indices.ingest.fetching.followed_games import Game, feeds_folder
from tcg_indices.ingest.fetching.service import ServiceError
from tcg_indices.ingest.fetching.set_ids import choose_sets
from tcg_indices.ingest.fetching.tcgcsv import products
from tcg_indices.ingest.fetching.tcgcsv.answers import ProductGroups
from tcg_indices.ingest.fetching.tcgcsv.cache import Build, Cache
from tcg_indices.ingest.fetching.tcgcsv.client import connect
from tcg_indices.ingest.fetching.tcgcsv.pull import Pull, Pulled
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

FIRST_NOTE = (
    "TCGCSV has only today's prices: it keeps no history, and a day that is missed is lost. Fetch "
    "each day after 20:15 UTC, or leave `tcg-indices ui` running, which does. Charts begin with "
    "the second day."
)
_SETS_NAMED = 20


def fetch_game(
    home: Home, game: Game, say: Callable[[str], None], meter: Meter, *, unattended: bool
) -> Fetched:
    """Download a game's latest prices into the cache, and return all that the home has not stored.

    Unless `unattended`, that includes those of the latest build that `undo` or `remove` deleted.
    """
    inputs, game_cache = Inputs.of(home), Cache.of(feeds_folder(home), game.category)
    say_once = cache(say)

    def choose(groups: ProductGroups) -> list[int]:
        """Return the ids of the groups that belong to the game's wanted sets."""
        sets = choose_sets(game, products.list_sets(game, groups, inputs), say_once)
        return groups.filter(products.set_key().is_in(sets["set_key"].implode()))[
            "group_id"
        ].to_list()

    with connect(feeds_folder(home)) as client:
        pulled = Pull(client, game_cache, game.category, choose, meter, game.key).run()
    latest, failures = pulled.build, _describe_failures(game, pulled)
    waiting = {build: build.list_groups("waiting") for build in game_cache.list_builds()}

    def mark_delivered() -> None:
        """Mark the cached prices as stored in the home, except those of failed groups."""
        for build, group_ids in waiting.items():
            # Prices whose products failed may name cards that the next fetch will know.
            named = (id_ for id_ in group_ids if id_ not in pulled.failures)
            build.move(named, "waiting", "delivered")

    to_deliver = {**waiting, latest: set(waiting.get(latest, ()))}
    is_replacing = latest.replaces_another and bool(to_deliver[latest])
    if is_replacing:
        to_deliver[latest] |= latest.list_groups("delivered")
    elif not unattended:
        to_deliver[latest] |= _list_removed_groups(game, latest, pulled.wanted, inputs)
    listed = products.keep_one_price(
        pl.concat(build.read_all(ids) for build, ids in to_deliver.items())
    )
    sets = products.list_sets(game, pulled.groups, inputs)
    singles = products.make_cards(game, listed.lazy(), game_cache.read_catalogue(), sets, inputs)
    prices = singles.select_prices(listed.lazy()).collect()
    if prices.is_empty():
        if not (failures or list_stored(inputs, game.key).height):
            raise ServiceError(
                " ".join([f"TCGCSV has no price of a single card in {game.key}.", *singles.notes])
            )
        return Fetched(None, latest.day, failures, mark_delivered)
    if is_replacing:
        prices = pl.concat([prices, _withdraw_others(game, latest, prices, inputs)])
    sentence, days, last_day = describe_prices(game.key, prices.lazy())
    label, notes = f"TCGCSV {game.key} {days}", [sentence, *singles.notes]
    source = make_source(singles.printings, prices.lazy(), label, notes)
    return Fetched(source, last_day, failures, mark_delivered)


def _read_stored_day(game: Game, build: Build, inputs: Inputs) -> pl.DataFrame:
    """Return the home's fetched prices of a build's day, each with its `source_printing_id`."""
    printings = list_stored(inputs, game.key)
    rows = inputs.rows("fair_value", printings["set_id"].unique(), build.day, build.day)
    rows = rows.filter(grader=RAW, grade=CONDITIONS["NM"])
    return rows.join(printings.select("printing_id", "source_printing_id"), "printing_id")


def _list_removed_groups(game: Game, build: Build, wanted: list[int], inputs: Inputs) -> set[int]:
    """Return the wanted groups whose prices of this build were stored, and later removed."""
    delivered = build.list_groups("delivered").intersection(wanted)
    if not delivered:
        return set()
    text_ids = _read_stored_day(game, build, inputs)["source_printing_id"]
    product_ids = text_ids.str.extract(r"^tcgplayer-(\d+)").cast(pl.Int64)
    still_stored = build.read_all(delivered).filter(
        pl.col("product_id").is_in(product_ids.implode())
    )
    return delivered - set(still_stored["group_id"].unique())


def _withdraw_others(
    game: Game, build: Build, prices: pl.DataFrame, inputs: Inputs
) -> pl.DataFrame:
    """Return a row with a null price for each stored price of the build's day not in `prices`.

    Storing those rows withdraws the old prices.
    """
    others = _read_stored_day(game, build, inputs).join(
        prices, ["printing_id", "as_of_date"], "anti"
    )
    return others.with_columns(fair_value=pl.lit(None, pl.Float64)).select(prices.columns)


def _describe_failures(game: Game, pulled: Pulled) -> list[str]:
    """Return one message listing by reason the sets that could not be fetched, if any."""
    if not pulled.failures:
        return []
    names, by_reason = dict(pulled.groups.select("group_id", "name").rows()), defaultdict(list)
    for group_id, reason in pulled.failures.items():
        by_reason[reason].append(names.get(group_id, str(group_id)))
    lines = [
        f"  {'; '.join(sets[:_SETS_NAMED])}"
        + (f" and {len(sets) - _SETS_NAMED:,} more" if len(sets) > _SETS_NAMED else "")
        + f": {reason}"
        for reason, sets in by_reason.items()
    ]
    rest = [set_ for sets in list(by_reason.values())[_SETS_NAMED:] for set_ in sets]
    return [
        "\n".join(
            [
                f"{game.key}: {len(pulled.failures):,} of {len(pulled.wanted):,} sets could not be "
                f"fetched for {pulled.build.day}. The next fetch asks only for those, and must "
                "come before the next build, at 20:00 UTC.",
                *lines[:_SETS_NAMED],
                *([f"  Also: {'; '.join(rest)}."] if rest else []),
            ]
        )
    ]
