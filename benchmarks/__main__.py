"""Every speed target, each beside what it is compared with: python -m benchmarks [NAME ...]

With TCG_BENCH_FOLDER set, the homes stay in that folder. `sqlite`, `market` and `wide` make theirs
afresh, and the other benchmarks use those that are there.
"""

import os
import platform
import shutil
import sys

from benchmarks import base_set, fair_values, feeds, market, pages, publishing, wide
from benchmarks.engine_verdicts import engine
from benchmarks.measure import KEPT, SCRATCH

BENCHMARKS = {
    "engine": engine,
    "sqlite": base_set.on_sqlite,
    "postgres": base_set.on_postgres,
    "starts": base_set.starts,
    "market": market.backfill,
    "daily": market.daily,
    "final": publishing.daily,
    "audit": market.audit,
    "pages": pages.pages,
    "baskets": market.baskets,
    "wide": wide.backfill,
    "wide-daily": wide.daily,
    "wide-pages": pages.wide_pages,
    "year": wide.year,
    "fetch": feeds.pokemon,
    "magic": feeds.magic,
    "held-out": fair_values.held_out,
    "margins": fair_values.margins,
}
NEED_THE_MARKET = (
    "market",
    "daily",
    "final",
    "audit",
    "pages",
    "baskets",
    "wide-pages",
    "held-out",
    "margins",
)


def main() -> None:
    for name in [name for name in os.environ if name.startswith("TCG_INDICES_")]:
        del os.environ[name]
    SCRATCH.mkdir(parents=True, exist_ok=True)
    try:
        if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
            sys.exit(f"There is no benchmark {min(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
        machine = f"{os.cpu_count()} cores, {platform.machine()}"
        print(f"{machine}, Python {platform.python_version()}; {base_set.NAME}; no settings")
        for name in sys.argv[1:] or BENCHMARKS:
            if name in NEED_THE_MARKET and not market.SALES.exists():
                print(f"{name}: skipped, since it needs the real market in ../shared")
            else:
                BENCHMARKS[name]()
    finally:
        if not KEPT:
            shutil.rmtree(SCRATCH, ignore_errors=True)


if __name__ == "__main__":
    main()
