"""Every speed target, each beside what it is compared with: python -m benchmarks [NAME ...]"""

import os
import platform
import shutil
import sys

from benchmarks import base_set, market, pages
from benchmarks.engine_verdicts import engine
from benchmarks.measure import SCRATCH

BENCHMARKS = {
    "engine": engine,
    "sqlite": base_set.on_sqlite,
    "postgres": base_set.on_postgres,
    "starts": base_set.starts,
    "market": market.backfill,
    "daily": market.daily,
    "audit": market.audit,
    "pages": pages.pages,
    "baskets": market.baskets,
}
NEED_THE_MARKET = ("market", "daily", "audit", "pages", "baskets")


def main() -> None:
    for name in [name for name in os.environ if name.startswith("TCG_INDICES_")]:
        del os.environ[name]
    SCRATCH.mkdir()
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
        shutil.rmtree(SCRATCH, ignore_errors=True)


if __name__ == "__main__":
    main()
