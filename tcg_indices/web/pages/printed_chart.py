"""Lays out a chart of levels as SVG, which prints sharply and needs no script."""

import math
from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.queries.indices.returns import DailyLevels

_WIDTH, _HEIGHT = 1000, 300
#: A history whose high is this many times its low gets a log scale.
_LOG_FROM = 8
_MOST_LABELS, _MOST_YEARS = 5, 8


@dataclass(frozen=True)
class Chart:
    """A chart laid out for SVG. Positions are percentages of the plot, from its top left."""

    #: The line, in the coordinates of `box`.
    path: str
    is_log: bool
    levels: list[tuple[float, float]]
    days: list[tuple[float, str]]
    #: The left edge and the width of each stretch with little fresh weight.
    shaded: list[tuple[float, float]]
    box: str = f"0 0 {_WIDTH} {_HEIGHT}"


def draw_chart(levels: DailyLevels, thin: list[tuple[date, date]]) -> Chart | None:
    """Lay out an index's levels as an SVG line with axis labels, or return None for a single day.

    The spans of days in `thin` are shaded. A wide range of levels gets a log scale.
    """
    if levels.height < 2:
        return None
    day, value = pl.col("as_of_date"), pl.col("value")
    first, last, low, high = levels.select(
        first=day.min(), last=day.max(), low=value.min(), high=value.max()
    ).row(0)
    is_log = low > 0 and high >= _LOG_FROM * low
    scaled = value.log() if is_log else value
    bottom, top = (math.log(low), math.log(high)) if is_log else (low, high)
    margin = 0.06 * ((top - bottom) or abs(top) or 1)
    down = (top + margin - scaled) / (top - bottom + 2 * margin)

    def place_day(on: date) -> float:
        """Return how far across the plot a day lies, as a percentage."""
        return float(round(100 * (on - first).days / (last - first).days, 2))

    x = (_WIDTH * (day - first).dt.total_days() / (last - first).days).round(1)
    y = (_HEIGHT * down).round(1)
    # After a pause the pen lifts; "h0" leaves a dot where a day stands alone.
    step = pl.when(day.diff().dt.total_days() == 1).then(pl.format("L{} {}", x, y))
    ticks = pl.DataFrame({"value": _choose_levels(low, high, is_log)}, {"value": pl.Float64})
    return Chart(
        levels.select(step.otherwise(pl.format("M{} {}h0", x, y)).str.join("")).item(),
        is_log,
        ticks.select(top=(100 * down).round(2), level=value).rows(),
        [(place_day(on), label) for on, label in _choose_days(first, last)],
        [
            (place_day(start), max(0.1, round(place_day(end) - place_day(start), 2)))
            for start, end in thin
        ],
    )


def _choose_levels(low: float, high: float, is_log: bool) -> list[float]:
    """Choose a few round numbers from `low` to `high` to label a chart's vertical axis."""
    if low == high:
        return [low]
    size = low if is_log else (high - low) / _MOST_LABELS
    powers = range(math.floor(math.log10(size)), math.ceil(math.log10(high)) + 1)
    digits = [1] if is_log and high > 300 * low else [1, 2, 5]
    numbers = [digit * 10.0**power for power in powers for digit in digits]
    if is_log:
        return [number for number in numbers if low <= number <= high]
    step = next(number for number in numbers if number >= size)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _choose_days(first: date, last: date) -> list[tuple[date, str]]:
    """Choose a few dates to label a time axis: starts of years, else of months, else days."""
    for unit, form in {"1y": "%Y", "1mo": "%b %Y", "1d": "%-d %b"}.items():
        start = pl.Series([first]).dt.truncate(unit).item()
        days = pl.date_range(start, last, unit, eager=True)
        days = days.filter(days >= first)
        if len(days) >= 3 or unit == "1d":
            days = days.gather_every(
                math.ceil(len(days) / (_MOST_YEARS if unit == "1y" else _MOST_LABELS))
            )
            return list(zip(days, days.dt.to_string(form), strict=True))
    return []
