"""The program's entry point."""

import atexit
import gc
import io
import pkgutil
import sys
from importlib import import_module

from tcg_indices.cli import arguments
from tcg_indices.cli.arguments.program import program
from tcg_indices.cli.error_messages import exit_on_user_error

for module in pkgutil.iter_modules(arguments.__path__):
    import_module(f"{arguments.__name__}.{module.name}")


def main() -> None:
    """Run the `tcg-indices` command, turning expected errors into plain messages."""
    # Imports make a million lasting objects, and searching them for cycles, again and again and
    # once more on the way out, took a quarter of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    with exit_on_user_error():
        program(prog_name="tcg-indices")
