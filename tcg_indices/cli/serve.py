"""`serve`."""

import socket
from contextlib import suppress

import sqlalchemy as sa
import uvicorn

from tcg_indices.cli.terminal import say
from tcg_indices.errors import InputError
from tcg_indices.store import database
from tcg_indices.store.home import Home
from tcg_indices.web.app import create_app


def serve(home: Home, host: str, port: int) -> None:
    with _listen(host, port) as listener:
        try:
            with database.reading(home):
                pass
        except database.NothingPublished as nothing:
            say(str(nothing))
        except sa.exc.OperationalError:
            say("The database does not answer. The pages will work once it does.")
        config = uvicorn.Config(
            create_app(home), log_level="warning", server_header=False, timeout_graceful_shutdown=5
        )
        address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        say(f"The index pages of {home.path} are at {address}. Ctrl-C stops them.")
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {host}:{port}: {reason}. Try another --port or --host."
        ) from None
    # Connections inherit this. Without it a small answer can wait 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
