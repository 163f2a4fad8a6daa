"""Timing whole processes, and printing a figure beside its target."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import psutil

PROGRAM = [sys.executable, "-m", "tcg_indices"]
#: A folder that outlasts the run, so that a later one can use its homes.
KEPT = os.environ.get("TCG_BENCH_FOLDER")
SCRATCH = Path(KEPT or Path(tempfile.gettempdir(), f"tcg-bench-{os.getpid()}")).resolve()


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(*command: object, **environment: str) -> Cost:
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(
            list(map(str, command)), stdout=output, stderr=output, env=os.environ | environment
        )
        # Not the child's rusage, which starts from this process's own peak.
        while process.poll() is None:
            peak = max(peak, _peak_so_far(process))
            time.sleep(0.01)
        # Exit 3 is a run that did its work, and holds a level for review.
        if process.returncode not in (0, 3):
            output.seek(0)
            raise subprocess.SubprocessError(output.read().decode()[-2000:])
    return Cost(time.perf_counter() - start, peak / 1e6)


def run(home: Path, *arguments: object) -> Cost:
    return cost(*PROGRAM, "run", *arguments, "--home", home)


def _peak_so_far(process: psutil.Process) -> int:
    try:
        if sys.platform != "linux":
            return process.memory_info().rss
        with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
            return next(
                (int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM")), 0
            )
    except (OSError, psutil.Error):
        return 0


def median(costs: Iterable[Cost]) -> float:
    return statistics.median(cost.seconds for cost in costs)


def report(work: str, ours: float, beside: float, at_most: float, unit: str = "s") -> None:
    verdict(
        work,
        f"{ours:,.2f} / {beside:,.2f} {unit} = {ours / beside:.2f}",
        ours / beside <= at_most,
        f"at most {at_most}",
    )


def verdict(work: str, figures: str, met: bool, target: str) -> None:
    print(f"{work:<64} {figures:>34}  {target:<12} {'met' if met else 'MISSED'}", flush=True)
