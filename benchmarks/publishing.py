"""What final levels and holds add to a day of the real market."""

import shutil

from benchmarks import homes, market
from benchmarks.measure import SCRATCH, median, report, run

SETTINGS = "final_after_days = 5\nmax_level_move = 0.2\nmax_price_jump = 10\nseasoning_days = 60\n"
DAYS = 5


def daily() -> None:
    """Deliver the same days in turn to a home with the settings, and to one with none."""
    history = market.deliveries()[0]
    days = history["sold_on"].unique().sort().tail(DAYS)
    earlier = market.shorten(history.filter(days[0] > market.DAY))
    plain, guarded, settings = SCRATCH / "plain", SCRATCH / "guarded", SCRATCH / "guarded.toml"
    for home in (plain, guarded):
        shutil.rmtree(home, ignore_errors=True)
    homes.deliver(plain, sales=earlier)
    shutil.copytree(plain, guarded)
    settings.write_text(SETTINGS)
    run(guarded, "--config", settings)
    rounds = [
        [homes.deliver(home, sales=history.filter(sold_on=day)) for home in (guarded, plain)]
        for day in days
    ]
    report(
        "a new day with final levels and holds / without",
        *map(median, zip(*rounds, strict=True)),
        1.2,
    )
    print(f"    the market's last month; median of {DAYS} days; {'; '.join(SETTINGS.splitlines())}")
