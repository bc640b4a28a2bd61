"""A run of the chain as a child process, to be measured or harmed from outside."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.on_etcnet import chain_scenario


@dataclass(frozen=True)
class Watched:
    launcher: subprocess.Popen[bytes]
    host: psutil.Process
    agents: list[psutil.Process]
    folder: Path

    def summary(self) -> Any:
        return json.loads((self.folder / "summary.json").read_text())


@contextlib.contextmanager
def watched_run(count: int, steps: int, overrides: dict[str, Any] | None = None) -> Iterator[Watched]:
    """Yields once every agent has recorded something."""
    with tempfile.TemporaryDirectory() as scratch:
        scenario, folder = Path(scratch, "chain.toml"), Path(scratch, "run")
        chain_scenario(count, steps, overrides).save(scenario)
        words = [sys.executable, "-P", "-m", "etcnet", "run", str(scenario), "--out", str(folder), "--no-report"]
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as launcher:
            try:
                while sum(path.stat().st_size > 500 for path in folder.glob("records/*")) < count:
                    if launcher.poll() is not None:
                        raise SystemExit(f"the run ended early, with status {launcher.returncode}")
                    time.sleep(0.05)
                (host,) = psutil.Process(launcher.pid).children()
                yield Watched(launcher, host, host.children(), folder)
            finally:
                launcher.terminate()
