"""The margin of error of an index's return, where its prices are estimated from sales.

The numbers were fitted on simulated markets whose true index is known: see docs/fair-value.md.
"""

from datetime import timedelta

import polars as pl

#: Over a long period in a calm market, the margin is this many times the noise.
MARGIN_PER_NOISE = 0.62
#: A level's error fades by a factor of e in this many days. What is left of it cancels in a return.
ERROR_DAYS = 45
#: A noisy index sells seldom, so more of its error is the same at both ends of a short period.
STILLNESS_PER_NOISE = 2.4
#: Values trail a moving market. The margin grows by this much for each unit of its recent log move.
MARGIN_PER_MOVE = 1.8
MOVE_SPAN = timedelta(180)


def return_margin(noises: tuple[pl.Expr, pl.Expr], days: pl.Expr, move: pl.Expr) -> pl.Expr:
    """Return a return's margin of error in logs, within which the truth falls nine times in ten.

    `noises` are those of the two levels, `days` lie between them, and `move` is the market's.
    """
    noise = pl.mean_horizontal(one**2 for one in noises).sqrt()
    shared = (-days / ERROR_DAYS).exp()
    renewed = (1 - shared).sqrt() / (1 + STILLNESS_PER_NOISE * noise * shared)
    return MARGIN_PER_NOISE * noise * renewed * (1 + MARGIN_PER_MOVE * move)
