"""The address that `serve` or `ui` listens on."""

import socket

from tcg_indices.domain.errors import InputError


def format_address(host: str, port: int) -> str:
    """Return the URL at which this machine reaches a server on that host and port."""
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}"


def listen(host: str, port: int) -> socket.socket:
    """Open a listening socket, or raise InputError if the port is taken or the host is invalid."""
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
