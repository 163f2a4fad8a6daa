"""The engine's two figures beside their targets."""

import json
import subprocess
from math import prod
from pathlib import Path

from benchmarks.engine import LARGE, SMALL
from benchmarks.measure import verdict

ROOT = Path(__file__).parents[1]


def engine() -> None:
    command = [ROOT / ".venv-peers/bin/python", "-m", "benchmarks.engine"]
    found = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    ours, peer = found["ours"], min(found["peers"].values())
    figures = f"{peer:.2f} / {ours:.3f} s = {peer / ours:.1f}"
    verdict("fastest peer / the engine", figures, peer > ours, "stay ahead")
    print("   ", ", ".join(f"{name} {seconds:.2f} s" for name, seconds in found["peers"].items()))

    large, small = found["large"] / prod(LARGE) * 1e9, ours / prod(SMALL) * 1e9
    megabytes = found["large_megabytes"]
    verdict(
        "a member-day of 50,000 × 3,000 / of 1,600 × 1,000",
        f"{large:.0f} / {small:.0f} ns = {large / small:.2f}, {megabytes:,.0f} MB",
        large / small <= 1.5 and megabytes < 2000,
        "at most 1.5, and 2 GB",
    )
