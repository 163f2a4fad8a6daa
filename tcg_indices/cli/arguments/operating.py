"""Commands that run Dagster's processes."""

import sys
from contextlib import suppress

import click

from tcg_indices.cli.arguments.program import (
    command,
    host_option,
    open_home,
    port_option,
    verbose_option,
)
from tcg_indices.domain.errors import InputError


@command("ui", "", "--port 3001")
@host_option
@port_option(3000)
@verbose_option
def _ui(host: str, port: int, verbose: bool) -> None:
    """Run the Dagster UI, and the daemon that keeps the home current."""
    from tcg_indices.cli.ports import format_address, listen
    from tcg_indices.cli.terminal import say

    listen(host, port).close()
    with suppress(KeyboardInterrupt):
        from tcg_indices.pipeline.ui import serve_ui

        sys.exit(serve_ui(open_home(), host, port, format_address(host, port), say, verbose))


@command("worker", "", "--processes 4")
@click.option(
    "--processes",
    default=1,
    show_default=True,
    type=click.IntRange(1),
    help="Batches to compute at once.",
)
@verbose_option
def _worker(processes: int, verbose: bool) -> None:
    """Compute batches of sets for runs that are started elsewhere."""
    home = open_home()
    if home.broker_url is None:
        raise InputError("A worker needs TCG_INDICES_BROKER_URL, such as redis://localhost:6379/0.")
    from tcg_indices.pipeline.compat.celery import work
    from tcg_indices.pipeline.instance import enter_environment

    enter_environment(home)
    work(home.broker_url, processes, verbose)
