"""The `serve` command, which runs the pages and the JSON API."""

from contextlib import suppress
from threading import Thread

import uvicorn

from tcg_indices.cli.ports import format_address, listen
from tcg_indices.cli.terminal import say
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.reader import UNREACHABLE, NothingPublished, open_reader
from tcg_indices.queries.search import list_example_cards
from tcg_indices.storage.home import Home
from tcg_indices.web.app import create_app
from tcg_indices.web.request_reader import SalesAudience, is_loopback

_WHO_SEES_SALES: dict[SalesAudience, str] = {
    "shown": "Single sales are shown to everyone who can reach the pages.",
    "hidden": "Single sales are shown to nobody.",
    "local": "Single sales are shown to this machine, and so to everyone behind a proxy on it that "
    "adds no header. Behind a proxy, use --hide-sales.",
}


def serve(
    home: Home,
    host: str,
    port: int,
    show_sales: bool = False,
    hide_sales: bool = False,
    no_pictures: bool = False,
) -> None:
    """Serve the home's web pages and API at this host and port until interrupted."""
    if show_sales and hide_sales:
        raise InputError("Give --show-sales or --hide-sales, not both.")
    with listen(host, port) as listener:
        try:
            with open_reader(home):
                pass
        except NothingPublished as nothing:
            say(str(nothing))
        except UNREACHABLE:
            say("The database does not answer. The pages will work once it does.")
        is_local = is_loopback(listener.getsockname()[0]) and not hide_sales
        audience: SalesAudience = "shown" if show_sales else "local" if is_local else "hidden"
        app = create_app(home, audience, pictures=not no_pictures)
        config = uvicorn.Config(
            app, log_level="warning", server_header=False, timeout_graceful_shutdown=5
        )
        say(f"The pages of {home.path} are at {format_address(host, port)}. Ctrl-C stops them.")
        say(_WHO_SEES_SALES[audience])
        Thread(target=_warm_up, args=[home], daemon=True).start()
        uvicorn.Server(config).run([listener])


def _warm_up(home: Home) -> None:
    """Load the search index and the pricing code, so that the first visitor need not wait.

    Errors of an empty home or an unreachable database are ignored.
    """
    with suppress(UserError, *UNREACHABLE), open_reader(home) as reader:
        card_details.read_latest_values(
            reader, list_example_cards(reader)["printing_id"].head(1).to_list()
        )
