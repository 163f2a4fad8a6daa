"""`serve`."""

from contextlib import suppress

import uvicorn

from tcg_indices.cli.ports import address, listen
from tcg_indices.cli.terminal import say
from tcg_indices.queries.reader import UNREACHABLE, NothingPublished, reading
from tcg_indices.storage.home import Home
from tcg_indices.web.app import create_app


def serve(home: Home, host: str, port: int) -> None:
    with listen(host, port) as listener:
        try:
            with reading(home):
                pass
        except NothingPublished as nothing:
            say(str(nothing))
        except UNREACHABLE:
            say("The database does not answer. The pages will work once it does.")
        config = uvicorn.Config(
            create_app(home), log_level="warning", server_header=False, timeout_graceful_shutdown=5
        )
        say(f"The index pages of {home.path} are at {address(host, port)}. Ctrl-C stops them.")
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
