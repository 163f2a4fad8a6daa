"""`show`: one index, with a small chart."""

import polars as pl

from tcg_indices.cli.terminal import SIMULATED, number, print_table, printable
from tcg_indices.domain.atoms import display_name
from tcg_indices.queries.members import labelled, why_paused
from tcg_indices.queries.reader import WEIGHTINGS, Reader, reading
from tcg_indices.queries.returns import largest_drawdown, returns, volatility
from tcg_indices.storage.home import Home

WIDTH, HEIGHT, MEMBERS = 64, 8, 10
_EIGHTHS = " ▁▂▃▄▅▆▇█"


def show(home: Home, slug: str) -> None:
    with reading(home) as reader:
        export = reader.export(slug)
        index, values = export.indices.row(0, named=True), export.whole("values")
        members = _largest(reader, export.whole("constituents"), index["scope_type"] == "basket")
        paused = why_paused(reader, index)
    print(printable(index["name"] + (" (retired)" if index["retired"] else "")))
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
    print_levels(values, stopped=bool(paused or index["retired"]))
    if members:
        print(f"\nLargest of {index['constituent_count']:,} active members")
        print_table(["Member", "Weight"], [[name, f"{weight:.2%}"] for name, weight in members])


def print_levels(values: pl.DataFrame, stopped: bool = False) -> None:
    """The last level, the returns and a chart. One that has `stopped` has no recent returns."""
    days = values["as_of_date"]
    print(f"{number(values['value'][-1], 4)} on {days[-1]}, since {days[0]}\n")
    changes = {n: r for n, r in returns(values).items() if not stopped or n == "Since inception"}
    figures = {name: "" if r is None else f"{r:+.2%}" for name, r in changes.items()}
    risks = {"Volatility": volatility(values), "Largest drawdown": largest_drawdown(values)}
    figures |= {name: "" if risk is None else f"{risk:.1%}" for name, risk in risks.items()}
    print_table(list(figures), [[figure or "n/a" for figure in figures.values()]], left=0)
    print("", *_chart(values), sep="\n")


def _largest(reader: Reader, members: pl.DataFrame, with_sets: bool) -> list[tuple[str, float]]:
    top = members.drop_nulls("last_weight").top_k(MEMBERS, by="last_weight")
    named = labelled(reader, top).sort("last_weight", descending=True)
    card = pl.format("{}, {}", display_name(), "set_name") if with_sets else display_name()
    return named.select(pl.coalesce("symbol", card), "last_weight").rows()


def _chart(values: pl.DataFrame) -> list[str]:
    """Each column is the last level in its stretch of days; a stretch with none is a gap."""
    first, last = values["as_of_date"][0], values["as_of_date"][-1]
    days = (last - first).days + 1
    width = min(WIDTH, days)
    column = (pl.col("as_of_date") - first).dt.total_days() * width // days
    shown = dict(values.group_by(column).agg(pl.col("value").last()).iter_rows())
    low, high = min(shown.values()), max(shown.values())
    heights = [
        1 + round((shown[x] - low) / (high - low or 1) * (HEIGHT * 8 - 1)) if x in shown else 0
        for x in range(width)
    ]
    labels = {HEIGHT - 1: number(high), 0: number(low)}
    margin = len(number(high))
    lines = [
        f"{labels.get(row, ''):>{margin}} │"
        + "".join(_EIGHTHS[min(8, max(0, h - row * 8))] for h in heights)
        for row in reversed(range(HEIGHT))
    ]
    return [*lines, f"{'':>{margin}}  {first} {last!s:>{max(0, width - 11)}}"]
