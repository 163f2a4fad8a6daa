"""`serve`."""

from contextlib import suppress
from threading import Thread

import uvicorn

from tcg_indices.cli.ports import address, listen
from tcg_indices.cli.terminal import say
from tcg_indices.domain.errors import UserError
from tcg_indices.queries import cards
from tcg_indices.queries.reader import UNREACHABLE, NothingPublished, reading
from tcg_indices.queries.search import examples
from tcg_indices.storage.home import Home
from tcg_indices.web.app import create_app
from tcg_indices.web.reading import is_loopback


def serve(home: Home, host: str, port: int, show_sales: bool = False) -> None:
    with listen(host, port) as listener:
        try:
            with reading(home):
                pass
        except NothingPublished as nothing:
            say(str(nothing))
        except UNREACHABLE:
            say("The database does not answer. The pages will work once it does.")
        is_local = is_loopback(listener.getsockname()[0])
        app = create_app(home, "shown" if show_sales else "local" if is_local else "hidden")
        config = uvicorn.Config(
            app, log_level="warning", server_header=False, timeout_graceful_shutdown=5
        )
        say(f"The pages of {home.path} are at {address(host, port)}. Ctrl-C stops them.")
        Thread(target=_warm_up, args=[home], daemon=True).start()
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _warm_up(home: Home) -> None:
    """Load the search's words and the pricing code, so that the first visitor need not wait."""
    with suppress(UserError, *UNREACHABLE), reading(home) as reader:
        cards.values(reader, examples(reader)["printing_id"].head(1).to_list())
