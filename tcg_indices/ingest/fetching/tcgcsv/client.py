"""Makes requests to TCGCSV, within its limits on pace and on requests a day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from tcg_indices.domain.calendar import today
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.ingest.fetching import service
from tcg_indices.ingest.fetching.followed_games import (
    KNOWN_GAMES,
    QUIRKS,
    RATES,
    Game,
    find_among,
    make_key,
)
from tcg_indices.ingest.fetching.service import MEGABYTE, Answer, ChangedShape, Service, Throttled
from tcg_indices.ingest.fetching.tcgcsv import answers
from tcg_indices.ingest.fetching.tcgcsv.answers import NAME, ProductGroups, Products
from tcg_indices.ingest.fetching.tcgcsv.cache import Cache

URL = "https://tcgcsv.com"
#: The service asks for 100 ms between requests, and for under 10,000 of them a day.
PACE_SECONDS, REQUESTS_A_DAY = 0.1, 9_000
LARGEST_ANSWER = 64 * MEGABYTE


@dataclass(frozen=True)
class Stamp:
    """The time of TCGCSV's latest daily build."""

    built_at: datetime
    #: When the stamp's own file was written, which the service does last. None if it does not say.
    written_at: datetime | None


@dataclass(frozen=True)
class Client:
    """Fetches TCGCSV's categories, sets, products and prices."""

    service: Service

    def fetch_stamp(self) -> Stamp:
        """Fetch the time of TCGCSV's latest build, and when that time was published."""
        answer = self.service.get(path := "/last-updated.txt", 1000)
        return Stamp(answers.read_stamp(answer.content, path), answer.modified_at)

    def fetch_categories(self) -> list[tuple[int, str, str]]:
        """Fetch the id and names of each of TCGCSV's categories, which are mostly games."""
        path = "/tcgplayer/categories"
        return answers.read_categories(self.service.get(path, LARGEST_ANSWER).content, path)

    def fetch_groups(self, category: int) -> ProductGroups:
        """Fetch a category's list of sets, raising ChangedShape if it is empty."""
        path = f"/tcgplayer/{category}/groups"
        groups = answers.read_groups(self.service.get(path, LARGEST_ANSWER).content, path)
        if groups.is_empty():
            raise ChangedShape(NAME, path, "it lists no set")
        return groups

    def fetch_prices(self, category: int, group_id: int, etag: str = "") -> tuple[Answer, str]:
        """Fetch a set's prices unless they have the `etag`. Return the answer and its path."""
        path = f"/tcgplayer/{category}/{group_id}/prices"
        return self.service.get(path, LARGEST_ANSWER, etag), path

    def refresh_products(self, cache: Cache, category: int, group_id: int, **facts: str) -> None:
        """Fetch a set's products unless their ETag is unchanged, and cache them with `facts`."""
        path, cached = f"/tcgplayer/{category}/{group_id}/products", cache.read_products(group_id)
        answer = self.service.get(path, LARGEST_ANSWER, cached.facts["etag"] if cached else "")
        if cached and answer.is_unchanged:
            products = cached.rows
        else:
            products = answers.read_products(answer.content, path)
            if cached:
                _refuse_lost_numbers(cached.rows, products, path)
        cache.write_products(group_id, products, etag=answer.etag, **facts)


@contextmanager
def connect(feeds_folder: Path | None) -> Iterator[Client]:
    """Yield a TCGCSV client. With a `feeds_folder`, requests count there against a daily limit."""
    with service.connect(NAME, URL, PACE_SECONDS) as connection:
        if feeds_folder:
            connection.on_request = partial(_count_request, feeds_folder / "tcgcsv")
        yield Client(connection)


def look_up_game(name: str) -> Game:
    """Fetch TCGCSV's categories, and return the game of this name or number.

    Raise `InputError` if there is none, or at once if the name is close to a known game's.
    """
    keys = [game.key for game in KNOWN_GAMES]
    categories, games = [], []
    if (key := make_key(name)) and not find_nearest(key, [*keys, RATES], cutoff=0.8):
        with connect(None) as client:
            categories = client.fetch_categories()
    known = {game.category: game for game in KNOWN_GAMES}
    for number, short_name, long_name in categories:
        if number not in QUIRKS["tcgcsv"]["empty_categories"]:
            game = known.get(number, Game(make_key(short_name)[:80] or f"game-{number}", number))
            if key in (make_key(short_name), make_key(long_name)):
                return game
            games.append(game)
    if match := find_among(name, games):
        return match
    nearest = find_nearest(key, {*keys, RATES, *(game.key for game in games)}, 3, cutoff=0.5)
    raise InputError(
        f"{name!r} is no game. {f'Did you mean {nearest[0]}? ' if nearest else ''}Give one of "
        f"{', '.join(keys)}, or the name or number of another of TCGCSV's categories."
    )


def _refuse_lost_numbers(old: Products, new: Products, path: str) -> None:
    """Raise `ChangedShape` if five or more cards had numbers, and now none of them has one."""
    numbered = new.join(old.drop_nulls("number"), "product_id", "semi")
    if numbered.height >= 5 and not numbered["number"].count():
        raise ChangedShape(NAME, path, "its cards no longer have a Number")


def _count_request(folder: Path) -> None:
    """Count a request in today's file, or raise `Throttled` if the day's allowance is spent.

    The day's first request deletes earlier days' files.
    """
    file = folder / f"requests-{today()}"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in folder.glob("requests-*"):
            earlier.unlink()
    with file.open("ab") as tally:
        if tally.tell() >= REQUESTS_A_DAY:
            raise Throttled(
                f"This home has made {REQUESTS_A_DAY:,} requests of TCGCSV today, which allows "
                "under 10,000. Fetch again after 00:00 UTC."
            )
        tally.write(b".")
