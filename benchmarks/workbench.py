"""Loading and designing from long recordings, and the report of a very large run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import etcnet
from benchmarks.on_etcnet import chain_scenario
from benchmarks.reporting import heading, row, target


def command(*words: str | Path) -> tuple[float, float]:
    """Seconds and peak resident MB."""
    began = time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "etcnet", *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.monotonic() - began, usage.ru_maxrss / 1024


def long_recordings(folder: Path) -> None:
    heading(["rows of 10 columns", "file MB", "seconds to load and design", "peak MB"])
    costs = []
    for rows in (100_000, 1_000_000):
        path = folder / f"{rows}.csv"
        keys = ["--set", f"data.samples={rows}", "--set", f"data.bursts={rows // 100}"]
        command("collect", "pendulums", *keys, "--engine", "inprocess", "--out", path)
        costs.append(command("design", "pendulums", "--data", path))
        row(f"{rows:,}", round(path.stat().st_size / 1e6), costs[-1][0], round(costs[-1][1]))
    target("ten times the rows take at most ten times the time and memory", all(np.divide(costs[1], costs[0]) <= 10))


def large_report(folder: Path) -> None:
    """The rows are a short real run's, repeated: a hundred million agent-steps would take an hour to run."""
    heading(["report of 100 agents", "seconds", "peak MB", "page MB"])
    etcnet.run(chain_scenario(100, 1000), out=folder / "run", engine="inprocess")
    for steps in (1000, 1_000_000):
        for path in (folder / "run" / "records").iterdir():
            np.save(path, np.resize(np.load(path), steps + 1))
        seconds, megabytes = command("report", folder / "run")
        row(f"{steps:,} steps", seconds, round(megabytes), (folder / "run" / "report.html").stat().st_size / 1e6)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        long_recordings(Path(scratch))
        large_report(Path(scratch))
