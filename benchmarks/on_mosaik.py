"""The chain on mosaik: a time-based simulator process per subsystem, joined by time-shifted connections."""

import json
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import mosaik_api_v3

from benchmarks.chain import Subsystem, neighbours_of
from benchmarks.rivals import Outcome, free_ports

_META = {
    "type": "time-based",
    "models": {
        "Pendulum": {"public": True, "params": ["index", "count", "out_file"], "attrs": ["out", "left", "right"]}
    },
}


class Simulator(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        super().__init__(_META)
        self._times: list[float] = []

    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        self._out_file = Path(parameters["out_file"])
        self._subsystem = Subsystem(parameters["index"], parameters["count"])
        return [{"eid": "p", "type": model}]

    def step(self, time_step: int, inputs: dict[str, Any], max_advance: int) -> int:
        if time_step:
            self._subsystem.close(
                [next(iter(inputs["p"][side].values())) for side in ("left", "right") if side in inputs["p"]]
            )
        self._result = self._subsystem.x, self._subsystem.events
        self._message = self._subsystem.open(time_step)
        self._times[1:] = [time.monotonic()]
        return time_step + 1

    def get_data(self, outputs: dict[str, Any]) -> dict[str, Any]:
        return {"p": {"out": self._message}}

    def finalize(self) -> None:
        self._out_file.write_text(json.dumps([*self._result, *self._times]))


def on_mosaik(count: int, steps: int) -> Outcome:
    """With its cache on, lazy stepping off, and no progress display."""
    import mosaik
    from loguru import logger

    logger.disable("mosaik")
    warnings.filterwarnings("ignore", message="Simulator .* did not produce output")
    simulators: Any = {"Pendulum": {"cmd": "%(python)s -m benchmarks.on_mosaik %(addr)s"}}
    config: Any = {"addr": ("127.0.0.1", free_ports(1)[0]), "start_timeout": 120}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{index}.json") for index in range(count)]
        with mosaik.World(simulators, config, cache=True, skip_greetings=True, configure_logging=False) as world:
            entities = [
                world.start("Pendulum").Pendulum(index=index, count=count, out_file=str(files[index]))
                for index in range(count)
            ]
            for index, entity in enumerate(entities):
                for other in neighbours_of(index, count):
                    side = "left" if other < index else "right"
                    world.connect(entities[other], entity, ("out", side), time_shifted=True, initial_data={"out": None})
            world.run(until=steps + 1, print_progress=False, lazy_stepping=False)
        deadline = time.monotonic() + 10
        while not all(file.exists() and file.stat().st_size for file in files) and time.monotonic() < deadline:
            time.sleep(0.05)
        states, events, began, ended = zip(*(json.loads(file.read_text()) for file in files), strict=True)
    return Outcome(steps / (max(ended) - min(began)), list(states), list(events))


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Simulator(), configure_logging=False)
