"""How long work reports its progress, without knowing who shows it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Advance = Callable[[int], None]
#: Given a name and an amount of work, opens a function that counts work done.
Meter = Callable[[str, int], AbstractContextManager[Advance]]


def no_meter(name: str, total: int) -> AbstractContextManager[Advance]:
    """Return a progress meter that shows nothing."""
    return nullcontext(lambda done: None)
