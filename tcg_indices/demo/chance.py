"""Randomness tied to the calendar, so that a day is the same whichever days are simulated."""

from zlib import crc32

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.datetime64]
Floats = NDArray[np.float64]


def seed_generator(purpose: str, *numbers: int) -> np.random.Generator:
    """Return a random generator that is always the same for this purpose and these numbers."""
    return np.random.default_rng([crc32(purpose.encode()), *(n % 2**32 for n in numbers)])


def draw_walks(purpose: str, days: Days, count: int, daily_move: float) -> Floats:
    """Return `count` bounded random walks of log prices, as days by walks, fixed by `purpose`.

    Each is a sum of zigzags that turn every 1, 2, 4 ... 256 days (Lévy's construction).
    """
    total = np.zeros((len(days), count))
    for step in (2**power for power in range(9)):
        turn, since = np.divmod(days.astype(np.int64), step)
        turns = range(turn[0], turn[-1] + 2)
        heights = np.array([seed_generator(purpose, step, t).standard_normal(count) for t in turns])
        before, after = heights[turn - turn[0]], heights[turn - turn[0] + 1]
        total += np.sqrt(step) * (before + (after - before) * (since / step)[:, None])
    return total * daily_move / 2
