"""The requests that TCGCSV answers, made within its rules."""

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
from tcg_indices.ingest.fetching.tcgcsv.answers import NAME, Groups, Products
from tcg_indices.ingest.fetching.tcgcsv.cache import Cache

URL = "https://tcgcsv.com"
#: The service asks for 100 ms between requests, and for under 10,000 of them a day.
PACE_SECONDS, REQUESTS_A_DAY = 0.1, 9_000
LARGEST_ANSWER = 64 * MEGABYTE


@dataclass(frozen=True)
class Stamp:
    built_at: datetime
    #: When the stamp's own file was written, which the service does last. None if it does not say.
    written_at: datetime | None


@dataclass(frozen=True)
class Client:
    service: Service

    def get_stamp(self) -> Stamp:
        """Fetch the time of TCGCSV's latest build, and when that time was published."""
        answer = self.service.get(path := "/last-updated.txt", 1000)
        return Stamp(answers.read_stamp(answer.content, path), answer.modified_at)

    def get_categories(self) -> list[tuple[int, str, str]]:
        """Fetch the id and names of each of TCGCSV's categories, which are mostly games."""
        path = "/tcgplayer/categories"
        return answers.read_categories(self.service.get(path, LARGEST_ANSWER).content, path)

    def get_groups(self, category: int) -> Groups:
        """Fetch a category's list of sets, raising ChangedShape if it is empty."""
        path = f"/tcgplayer/{category}/groups"
        groups = answers.read_groups(self.service.get(path, LARGEST_ANSWER).content, path)
        if groups.is_empty():
            raise ChangedShape(NAME, path, "it lists no set")
        return groups

    def get_prices(self, category: int, group_id: int, etag: str = "") -> tuple[Answer, str]:
        """Return the answer, which is yet to be read, and its path."""
        path = f"/tcgplayer/{category}/{group_id}/prices"
        return self.service.get(path, LARGEST_ANSWER, etag), path

    def refresh_products(self, cache: Cache, category: int, group_id: int, **facts: str) -> None:
        """Ask for a group's products, unless they are unchanged, and keep them with these facts."""
        path, kept = f"/tcgplayer/{category}/{group_id}/products", cache.read_products(group_id)
        answer = self.service.get(path, LARGEST_ANSWER, kept.facts["etag"] if kept else "")
        if kept and answer.is_unchanged:
            products = kept.rows
        else:
            products = answers.read_products(answer.content, path)
            if kept:
                _refuse_lost_numbers(kept.rows, products, path)
        cache.write_products(group_id, products, etag=answer.etag, **facts)


@contextmanager
def connect(feeds_folder: Path | None) -> Iterator[Client]:
    """Open a connection. With a home's folder of feeds, the day's requests are counted there."""
    with service.connect(NAME, URL, PACE_SECONDS) as connection:
        if feeds_folder:
            connection.on_request = partial(_count_request, feeds_folder / "tcgcsv")
        yield Client(connection)


def look_up_game(name: str) -> Game:
    """Return the game that one of the service's categories stands for, by its name or number."""
    keys = [game.key for game in KNOWN_GAMES]
    categories, games = [], []
    if (key := make_key(name)) and not find_nearest(key, [*keys, RATES], cutoff=0.8):
        with connect(None) as client:
            categories = client.get_categories()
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
    """Raise if the cards that had numbers now have none, as they would after a renamed field."""
    numbered = new.join(old.drop_nulls("number"), "product_id", "semi")
    if numbered.height >= 5 and not numbered["number"].count():
        raise ChangedShape(NAME, path, "its cards no longer have a Number")


def _count_request(folder: Path) -> None:
    """Count a request as one byte of today's file, or raise if the day's allowance is spent."""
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
