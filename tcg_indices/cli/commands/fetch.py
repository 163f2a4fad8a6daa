"""`fetch`: games, exchange rates and token quotes, and then a run."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from importlib import import_module
from pathlib import Path

from tcg_indices.cli.terminal import say, show_progress
from tcg_indices.domain.calendar import today
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.settings import Settings, read_settings
from tcg_indices.ingest.deliveries.deliver import Request
from tcg_indices.ingest.fetching.delivering import Fetcher, find_games, stop_following
from tcg_indices.ingest.fetching.followed_games import RATES, load_following
from tcg_indices.ingest.source import Source
from tcg_indices.monitoring.alerts import alerting
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

#: The names of the deliveries that are of no game.
_QUOTES, _SETTINGS = "token quotes", "the settings"
#: What a run needs, which is imported while prices download.
_PRELOADED = ("cli.commands.run", "pipeline.runner", "pipeline.instance", "pipeline.event_log")


@dataclass(frozen=True)
class FetchOptions:
    """What the command line asks for. `first` and `last` are days of token quotes."""

    names: Sequence[str] = ()
    sets: Sequence[str] = ()
    first: date | None = None
    last: date | None = None


def fetch(
    home: Home, options: FetchOptions, config: Path | None = None, verbose: bool = False
) -> None:
    """Download games' prices, exchange rates or token quotes, store them and publish the indices.

    With nothing named, it fetches all that the home follows. A failed download is raised at the
    end.
    """
    names = [name for name in options.names if name.lower() != RATES]
    _refuse_misuse(options, names)
    settings = read_settings(config) if config else Inputs.of(home).manifest.settings
    games = find_games(home, names, options.sets)
    fetcher = Fetcher(home, say, _show_progress_and_preload, config)
    is_bare = not (options.names or options.first)
    followed = load_following(home).names if is_bare else []
    with alerting(home, say, reads_a_source=False):
        if not options.names:
            _fetch_quotes(fetcher, options, settings, is_alone=not followed)
        with locks.hold_writer_lock(home, "tcg-indices fetch", say):
            if followed:
                fetcher.fetch_followed()
            if len(names) < len(options.names):
                fetcher.fetch_rates()
            for game in games:
                fetcher.fetch_game(game)
            _publish(fetcher, is_wanted=bool(games or is_bare or config), verbose=verbose)


def stop(home: Home, names: Sequence[str]) -> None:
    """Stop following these games, or the rates: a bare `fetch` and the schedule then skip them."""
    with locks.hold_writer_lock(home, "tcg-indices fetch", say):
        followed = stop_following(home, names)
    say(f"This home now follows {', '.join(followed) or 'nothing'}. What is stored stays.")


def _fetch_quotes(
    fetcher: Fetcher, options: FetchOptions, settings: Settings, *, is_alone: bool
) -> None:
    """Download token quotes from CoinMarketCap and store them in the home.

    If `is_alone`, a failure is raised. Otherwise it is noted on the fetcher, and a missing key
    skips the download.
    """
    inputs = Inputs.of(fetcher.home)
    if not os.environ.get("CMC_API_KEY", "").strip():
        if not is_alone:
            if inputs.tokens["cmc_id"].count():
                say("Warning: CMC_API_KEY is not set, so no token quotes are fetched.")
            return
        if not options.first:
            say("For cards' prices, name a game: `tcg-indices fetch pokemon`. That needs no key.")
    from tcg_indices.ingest.upstream.token_quotes import request_quotes

    span = (options.first, options.last or today()) if options.first else None
    try:
        quotes = request_quotes(inputs, settings, span, say)
        fetcher.deliver(_QUOTES, Request(config=fetcher.config, rows=quotes))
    except UserError as error:
        if is_alone:
            raise
        fetcher.failures.append(error)


def _refuse_misuse(options: FetchOptions, games: Sequence[str]) -> None:
    """Raise an InputError if --from, --to or --sets does not fit the rest of the request."""
    if options.last and not (options.first and options.first <= options.last):
        raise InputError("--to needs a --from on or before it.")
    if options.first and options.names:
        raise InputError(
            "--from and --to are for token quotes. TCGCSV has only today's prices, and MTGJSON's "
            "90 days come by themselves. Leave them out."
        )
    if options.sets and not games:
        raise InputError("--sets needs a game before it, as in `fetch pokemon --sets jungle`.")


@contextmanager
def _show_progress_and_preload(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a progress bar, and meanwhile import Dagster, which saves the run its slowest seconds.

    The import ends with the bar: two threads that import one package can see it half made.
    """
    with show_progress(name, total, "Fetching") as advance, ThreadPoolExecutor(1) as background:
        if total:
            for module in _PRELOADED:
                background.submit(import_module, f"tcg_indices.{module}")
        yield advance


def _publish(fetcher: Fetcher, *, is_wanted: bool, verbose: bool) -> None:
    """Compute and publish what the fetcher stored, then raise any of its failures.

    If it stored nothing and `is_wanted`, what an earlier run left undone is published instead.
    """
    from tcg_indices.cli.commands.run import publish

    has_prices = not Inputs.of(fetcher.home).manifest.is_empty
    if is_wanted and has_prices and not (fetcher.drafts or fetcher.failures):
        fetcher.deliver(_SETTINGS, Request(config=fetcher.config, rows=Source()))
    if fetcher.drafts.keys() - {_QUOTES, _SETTINGS}:
        from tcg_indices.pipeline.assets.feed_assets import report_fetch
        from tcg_indices.pipeline.instance import open_instance

        with open_instance(fetcher.home) as instance:
            report_fetch(instance, fetcher)
    try:
        if drafts := list(fetcher.drafts.values()):
            # Token quotes come first, and only their draft has more than notes to publish.
            drafts[0].notes[:] = [note for draft in drafts for note in draft.notes]
            publish(fetcher.home, drafts[0], verbose)
    except UserError as error:
        if not fetcher.failures:
            raise
        fetcher.failures.append(error)
    fetcher.raise_failures()
