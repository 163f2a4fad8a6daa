"""The `show` command, which prints one index with its returns, a chart and its largest members."""

import polars as pl

from tcg_indices.cli.terminal import SIMULATED, format_number, make_printable, print_table
from tcg_indices.domain.names import labels
from tcg_indices.queries.indices.index_details import find_first_held_day
from tcg_indices.queries.indices.index_members import explain_pause, with_member_names
from tcg_indices.queries.indices.returns import (
    PERIODS,
    DailyLevels,
    Returns,
    compute_returns,
    measure_largest_drawdown,
    measure_volatility,
    read_returns,
)
from tcg_indices.queries.reader import WEIGHTINGS, Reader, open_reader
from tcg_indices.storage.home import Home

WIDTH, HEIGHT, MEMBERS = 64, 8, 10
_EIGHTHS = " ▁▂▃▄▅▆▇█"


def show(home: Home, slug: str) -> None:
    """Print one index's state, latest levels, returns and largest members."""
    with open_reader(home) as reader:
        export = reader.export(slug)
        index, values = export.indices.row(0, named=True), export.whole("values")
        weights = export.whole("constituents").rename({"last_weight": "weight"})
        members = name_the_largest(reader, weights, index["scope_type"] == "basket")
        held_from = find_first_held_day(reader, index)
        paused = explain_pause(reader, index)
        returns = read_returns(reader.connection, [index["id"]], reader.horizon)
    print(
        make_printable(
            labels.label_index(index["name"]) + (" (retired)" if index["retired"] else "")
        )
    )
    if reader.simulated:
        print(SIMULATED)
    if values.is_empty():
        print("It has not begun: no day has had enough eligible members.")
        return
    if index["weighting"]:
        print(f"Weighted by {WEIGHTINGS[index['weighting']]}")
    if index["same_as"]:
        print(f"This print run is its whole set, so this is the same as {index['same_as']}.")
    if paused:
        print(f"Paused since {index['last_published_on']}. {paused}")
    if held_from:
        print(f"A newer level is under review: nothing is published from {held_from} on.")
    if index["final_through"]:
        print(f"Levels are final through {index['final_through']}, and provisional after.")
    # A return over the last week would read as if the index were still running.
    print_levels(values, returns.filter(period="all") if paused or index["retired"] else returns)
    print_members(members, index["constituent_count"])


def print_levels(values: DailyLevels, returns: Returns | None = None) -> None:
    """Print the last level, the returns, the risk and a chart of some levels."""
    days = values["as_of_date"]
    print(f"{format_number(values['value'][-1], 4)} on {days[-1]}, since {days[0]}\n")
    returns = compute_returns(values) if returns is None else returns
    rows = [
        [PERIODS[period], f"{change:+.2%}", _describe_margin(low, high)]
        for period, change, low, high in returns["period", "change", "low", "high"].rows()
    ]
    risks = {
        "Volatility": measure_volatility(values),
        "Largest drawdown": measure_largest_drawdown(values),
    }
    rows += [[name, "n/a" if risk is None else f"{risk:.1%}", ""] for name, risk in risks.items()]
    print_table(["", "Change", "Margin" if returns["low"].count() else ""], rows)
    print("", *_draw_chart(values), sep="\n")


def _describe_margin(low: float | None, high: float | None) -> str:
    """Write a return's margin as a range, saying "no clear move" if it includes zero."""
    if low is None or high is None:
        return ""
    return f"{'no clear move: ' if low <= 0 <= high else ''}{low:+.1%} to {high:+.1%}"


def print_members(largest: list[tuple[str, float]], count: int) -> None:
    """Print the names and weights of the largest of `count` members."""
    if largest:
        print(f"\nLargest of {count:,} active members")
        print_table(["Member", "Weight"], [[name, f"{weight:.2%}"] for name, weight in largest])


def name_the_largest(
    reader: Reader, members: pl.DataFrame, with_sets: bool
) -> list[tuple[str, float]]:
    """Return the label and the `weight` of the ten heaviest members, with their sets if asked."""
    top = members.drop_nulls("weight").top_k(MEMBERS, by="weight")
    named = with_member_names(reader, top).sort("weight", descending=True)
    card = labels.atom_label()
    card = pl.format("{}, {}", card, "set_label") if with_sets else card
    return named.select(pl.coalesce("symbol", card), "weight").rows()


def _draw_chart(values: DailyLevels) -> list[str]:
    """Return a bar chart of levels as lines of text, with a column for each stretch of days.

    A column shows its last level, unless the highest or the lowest of all falls in its days.
    """
    first, last = values["as_of_date"][0], values["as_of_date"][-1]
    days = (last - first).days + 1
    width = min(WIDTH, days)
    column = (pl.col("as_of_date") - first).dt.total_days() * width // days
    levels = values.select(column, "value")
    low, high = levels.select(low=pl.min("value"), high=pl.max("value")).row(0)
    extremes = [levels.filter(value=extreme).head(1) for extreme in (low, high)]
    level_by_column = dict(
        pl.concat([levels, *extremes]).unique("as_of_date", keep="last").iter_rows()
    )
    heights = [
        1 + round((level_by_column[x] - low) / (high - low or 1) * (HEIGHT * 8 - 1))
        if x in level_by_column
        else 0
        for x in range(width)
    ]
    ticks = {HEIGHT - 1: format_number(high), 0: format_number(low)}
    margin = len(format_number(high))
    lines = [
        f"{ticks.get(row, ''):>{margin}} │"
        + "".join(_EIGHTHS[min(8, max(0, h - row * 8))] for h in heights)
        for row in reversed(range(HEIGHT))
    ]
    return [*lines, f"{'':>{margin}}  {first} {last!s:>{max(0, width - 11)}}"]
