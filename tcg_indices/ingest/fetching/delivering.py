"""Fetches games and rates into a home, each game as one delivery."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from tcg_indices.domain.calendar import today
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.meters import Meter, no_meter
from tcg_indices.domain.settings import Settings, read_settings
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.fetching import ecb
from tcg_indices.ingest.fetching.feed_source import Fetched
from tcg_indices.ingest.fetching.followed_games import (
    KNOWN_GAMES,
    RATES,
    Game,
    find_among,
    load_following,
)
from tcg_indices.ingest.fetching.mtgjson import feed as mtgjson
from tcg_indices.ingest.fetching.service import ServiceError
from tcg_indices.ingest.fetching.tcgcsv import feed as tcgcsv
from tcg_indices.ingest.fetching.tcgcsv.client import look_up_game
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.rates import load_rates
from tcg_indices.storage.home import Home, write_whole
from tcg_indices.storage.sql import database, problems
from tcg_indices.storage.sql.problems import Problem

FIRST_SETTINGS = Path(__file__).with_name("first_settings.toml")
_ADVICE = (
    "This home keeps its settings. For fetched prices, consider `seasoning_days = 60` and "
    "`max_price_jump = 10`, and `seasoning_days = 0` under [[raw]]. Those two at the top apply to "
    "your own indices too."
)


def find_games(home: Home, names: Sequence[str], sets: Sequence[str] = ()) -> list[Game]:
    """Return the games of these names or numbers, each once, and limited to any `sets` patterns.

    An unknown name is looked up at TCGCSV, and raises `InputError` if it is no game.
    """
    known = [*KNOWN_GAMES, *load_following(home).games]
    games = (find_among(name, known) or look_up_game(name) for name in names)
    whole = dict.fromkeys(Game(game.key, game.category) for game in games)
    return [replace(game, sets=tuple(sets)) if sets else game for game in whole]


def stop_following(home: Home, names: Sequence[str]) -> list[str]:
    """Stop fetching these games or the rates, and return the names of what is still fetched.

    Their stored failures are cleared. Raise `InputError` if no name is given, or an unknown one.
    """
    following = load_following(home)
    known = [*KNOWN_GAMES, *following.games]
    keys = [game.key if (game := find_among(name, known)) else name.lower() for name in names]
    if not keys or set(keys) - {RATES, *(game.key for game in known)}:
        followed = ", ".join(following.names) or "nothing so far"
        raise InputError(f"With --stop, name what this home follows: {followed}.")
    following.drop(keys)
    following.save(home)
    for key in keys:
        _store_failures(home, key, [])
    return following.names


@dataclass
class Fetcher:
    """Fetches prices and rates into a home whose lock the caller holds. No failure stops it."""

    home: Home
    say: Callable[[str], None]
    meter: Meter = no_meter
    config: Path | None = None
    #: True where no person is there to see what it does.
    unattended: bool = False
    #: By game, or other name of what was fetched, the delivery that was made of it.
    drafts: dict[str, Draft] = field(default_factory=dict)
    failures: list[UserError] = field(default_factory=list)
    _has_asked_for_rates: bool = False

    def fetch_followed(self) -> None:
        """Fetch and store the games that the home follows, and its rates if out of date."""
        following = load_following(self.home)
        if following.rates and load_rates(self.home).last_day < today():
            self.fetch_rates()
        for game in following.games:
            self.fetch_game(game)

    def fetch_rates(self) -> None:
        """Fetch and store the ECB's rates, and follow them from now on, or record the failure."""
        self._has_asked_for_rates = True
        try:
            last_day = ecb.fetch_rates(self.home)
        except ServiceError as error:
            self._record_failures(RATES, [error])
            return
        self.say(f"Exchange rates are now known through {last_day}.")
        load_following(self.home).model_copy(update={"rates": True}).save(self.home)
        self._record_failures(RATES, [])

    def fetch_game(self, game: Game) -> None:
        """Fetch a game's prices and store them in the home. Failures are recorded, not raised."""
        failures: list[UserError] = []
        try:
            with TemporaryDirectory(prefix="tcg-indices-") as scratch:
                fetched = self._download_game(game, Path(scratch))
                failures += map(ServiceError, fetched.failures)
                self._deliver_game(game, fetched)
        except UserError as error:
            failures.append(error)
        self._record_failures(game.key, failures)

    def deliver(self, name: str, request: Request) -> None:
        """Merge the request's rows into the home, and record the result in `drafts[name]`."""
        with delivered(self.home, request, "tcg-indices fetch", self.say) as draft:
            self.drafts[name] = draft

    def raise_failures(self) -> None:
        """Raise the recorded failures, if any, as one error.

        It is an `InputError` if all of them are, and nothing was stored. Otherwise, a `UserError`.
        """
        if self.failures:
            is_input = all(isinstance(failure, InputError) for failure in self.failures)
            kind = InputError if is_input and not self.drafts else UserError
            raise kind("\n".join(map(str, self.failures)))

    def _download_game(self, game: Game, scratch: Path) -> Fetched:
        """Download a game's prices: Magic's from MTGJSON, and any other's from TCGCSV."""
        home, say, meter = self.home, self.say, self.meter
        if game.is_magic:
            return mtgjson.fetch_game(home, game, scratch, say, meter, unattended=self.unattended)
        return tcgcsv.fetch_game(home, game, say, meter, unattended=self.unattended)

    def _deliver_game(self, game: Game, fetched: Fetched) -> None:
        """Add the game to those the home follows, and store its fetched prices, if there are any.

        Exchange rates are fetched first if needed, and the download is then marked as delivered.
        """
        following = load_following(self.home)
        is_first = game.key not in {followed.key for followed in following.games}
        following.add(game)
        following.save(self.home)
        if fetched.source is None:
            if not fetched.failures:
                self.say(f"{game.key}: nothing is new since the prices of {fetched.last_day}.")
        else:
            config, notes = self._choose_settings(is_first)
            self._require_rates(config, fetched.last_day)
            request = Request(config=config, rows=fetched.source, unattended=self.unattended)
            self.deliver(game.key, request)
            if is_first:
                first_note = mtgjson.FIRST_NOTE if game.is_magic else tcgcsv.FIRST_NOTE
                self.drafts[game.key].notes += [*notes, first_note]
        fetched.mark_delivered()

    def _choose_settings(self, is_first: bool) -> tuple[Path | None, list[str]]:
        """Return the settings file to deliver with a game's prices, if any, and notes on it.

        On the first fetch into a new home, that is its settings.toml, which is written if missing.
        """
        inputs, file = Inputs.of(self.home), self.home.path / "settings.toml"
        manifest = inputs.manifest
        if self.config or not is_first:
            return self.config, []
        if inputs.markets.height or manifest.settings_file or manifest.settings != Settings():
            is_set = manifest.settings.seasoning_days or manifest.settings.max_price_jump
            return None, [] if is_set else [_ADVICE]
        if file.exists():
            return file, [f"Using the settings in {file}."]
        write_whole(file, FIRST_SETTINGS.read_bytes(), durable=True)
        return file, [
            f"Wrote {file}, and using it: `seasoning_days = 60` and `max_price_jump = 10`."
        ]

    def _require_rates(self, config: Path | None, day: date | None) -> None:
        """Fetch exchange rates if the home converts from USD and its rates end before `day`.

        They are fetched at most once in this fetcher's life.
        """
        manifest = Inputs.of(self.home).manifest
        file = config or Path(manifest.settings_file or "")
        settings = read_settings(file) if file.is_file() else manifest.settings
        is_due = settings.currency not in (None, "USD") and not self._has_asked_for_rates
        if is_due and day and load_rates(self.home).last_day < day:
            self.fetch_rates()

    def _record_failures(self, name: str, failures: list[UserError]) -> None:
        """Add to `failures`, and replace those stored for `status` if the home follows `name`.

        Nothing is stored if a person ran the fetch and their own input was at fault.
        """
        self.failures += failures
        # A person's own slip is no state of the home.
        is_a_slip = not self.unattended and any(isinstance(f, InputError) for f in failures)
        if not is_a_slip and name in load_following(self.home).names:
            _store_failures(self.home, name, failures)


def _store_failures(home: Home, name: str, failures: Sequence[UserError]) -> None:
    """Replace the stored fetch failures of a game or of the rates, if the home exists."""
    if home.exists:
        rows = [Problem("failed_fetch", str(failure), asset=name) for failure in failures]
        database.migrate(home)
        with database.writing(home) as connection:
            problems.replace(connection, "failed_fetch", rows, asset=name)
