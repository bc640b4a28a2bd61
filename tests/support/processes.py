"""Running the real command, and watching what it leaves behind."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

ETCNET = [sys.executable, "-P", "-m", "etcnet"]
# Long enough that only a fault ends the run.
ENDLESS = ("--set", "steps=100000000")


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


class Command:
    def __init__(self, words, folder, environment, number):
        self._out, self._err = folder / f".{number}.out", folder / f".{number}.err"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                words,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self.pid = self.process.pid

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    @property
    def json(self):
        return json.loads(self.out)

    def ends(self, status=0, seconds=200):
        assert self.process.wait(seconds) == status, self.err
        assert "Traceback" not in self.err, self.err
        return self


class Commands:
    def __init__(self, folder):
        self.folder = folder
        # Short, for the sake of socket paths. It also marks every process that these commands start.
        self.scratch = Path(tempfile.mkdtemp(prefix="t"))
        self._count = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            wait_for(lambda: not self.processes(), 10)
            assert not [path for path in self.scratch.rglob("*") if path.is_socket()]
        finally:
            for process in self.processes():
                process.kill()
            shutil.rmtree(self.scratch)

    def start(self, *words, prefix=()):
        self._count += 1
        environment = os.environ | {"TMPDIR": str(self.scratch)}
        return Command([*prefix, *ETCNET, *map(str, words)], self.folder, environment, self._count)

    def __call__(self, *words, status=0, prefix=()):
        return self.start(*words, prefix=prefix).ends(status)

    def processes(self):
        return [
            process
            for process in psutil.process_iter(["environ", "status"])
            if (process.info["environ"] or {}).get("TMPDIR") == str(self.scratch) and process.info["status"] != "zombie"
        ]

    def summary(self, folder="run"):
        return json.loads((self.folder / folder / "summary.json").read_text())

    def records(self, folder="run"):
        return [np.load(path) for path in sorted((self.folder / folder / "records").glob("*.npy"))]

    def await_records(self, folder="run"):
        wait_for(lambda: (self.folder / folder / "summary.json").exists() and all(map(len, self.records(folder))))

    def forked_agents(self, command):
        """The host process of a run, and its agents in the scenario's order."""
        (host,) = psutil.Process(command.pid).children()
        return host, sorted(host.children(), key=lambda child: (child.create_time(), child.pid))
