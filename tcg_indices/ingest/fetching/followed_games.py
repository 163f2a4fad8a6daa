"""The games that can be fetched, and which of them a home follows."""

import tomllib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl
from pydantic import BaseModel, ValidationError

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names.games import game_key, is_fetched
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home, write_whole

QUIRKS = tomllib.loads(Path(__file__).with_name("quirks.toml").read_text("utf-8"))
ALL_SETS = "*"
#: Stands in place of a game for the exchange rates.
RATES = "rates"


@dataclass(frozen=True)
class Game:
    """A card game whose prices can be fetched, and which of its sets are wanted."""

    #: As in `pokemon-japan`. It is its printings' `game`, and begins its sets' slugs.
    key: str
    #: Its number at TCGCSV.
    category: int
    #: Patterns for the slugs of the sets that are wanted.
    sets: tuple[str, ...] = (ALL_SETS,)

    @property
    def is_magic(self) -> bool:
        """Whether the game is Magic: The Gathering, whose prices come from MTGJSON."""
        return self.key == "magic"


KNOWN_GAMES = [Game(key, category) for key, category in QUIRKS["categories"].items()]


class Following(BaseModel):
    """What a home has fetched, and so what a bare `fetch` and the schedule fetch again."""

    format: Literal[1] = 1
    games: list[Game] = []
    rates: bool = False

    @property
    def names(self) -> list[str]:
        """The keys of the followed games, then the name for exchange rates if followed."""
        return [*(game.key for game in self.games), *([RATES] if self.rates else [])]

    def add(self, game: Game) -> None:
        """Add a game to the list, or merge its set patterns into its entry, without saving."""
        earlier = [sets for known in self.games if known.key == game.key for sets in known.sets]
        patterns = sorted({*earlier, *game.sets})
        sets = (ALL_SETS,) if ALL_SETS in patterns else tuple(patterns)
        self.drop([game.key])
        self.games.append(Game(game.key, game.category, sets))

    def drop(self, names: Collection[str]) -> None:
        """Remove the named games, or the exchange rates, from the list without saving it."""
        self.games = [game for game in self.games if game.key not in names]
        self.rates &= RATES not in names

    def save(self, home: Home) -> None:
        """Write the list of what is followed to the home's feeds/following.json."""
        write_whole(_following_file(home), self.model_dump_json(indent=2).encode(), durable=True)


def feeds_folder(home: Home) -> Path:
    """Return the folder where a home caches downloads and lists the games it follows."""
    return home.path / "feeds"


def load_following(home: Home) -> Following:
    """Read which games a home fetches, and whether rates. Games with no stored cards are omitted.

    Raise `InputError` if the file is damaged.
    """
    try:
        following = Following.model_validate_json(_following_file(home).read_bytes())
    except FileNotFoundError:
        return Following()
    except ValidationError:
        raise InputError(
            f"{_following_file(home)} is damaged, or of a newer release. Restore it, or delete "
            "it and name each game to `tcg-indices fetch` once."
        ) from None
    stored = Inputs.of(home).printings.filter(is_fetched())["game"].unique()
    following.drop({game.key for game in following.games} - set(stored))
    return following


def make_key(name: str) -> str:
    """Normalise a game's name to the key that identifies it, such as "magic"."""
    return str(pl.select(game_key(pl.lit(name))).item())


def find_among(name: str, games: Iterable[Game]) -> Game | None:
    """Return the game of that key or number, else the only one whose key begins so, else None."""
    key, games = make_key(name), list(games)
    exact = [game for game in games if key in (game.key, str(game.category))]
    begun = {game.key: game for game in games if game.key.startswith(f"{key}-")}
    return next(iter(exact or (begun.values() if len(begun) == 1 else ())), None)


def _following_file(home: Home) -> Path:
    """Return the path of the JSON file that lists what the home follows."""
    return feeds_folder(home) / "following.json"
