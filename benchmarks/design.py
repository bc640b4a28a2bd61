"""Time and memory of the design methods. Each design runs in a fresh process, from a recording made before."""

import argparse
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import etcnet
from benchmarks.reporting import heading, row, target
from etcnet.launch.examples.catalogue import example_document
from etcnet.launch.scenario.load import scenario_from_document

PAPER_DATA = {"data.samples": 200, "data.bursts": 1, "data.start_spread": 0.0}


def _design(agents: int, overrides: dict[str, Any]) -> tuple[float, float]:
    import cvxpy  # noqa: F401  imports are not part of the time

    etcnet.design("pendulums", engine="inprocess")
    scenario = scenario_from_document(example_document("pendulums", agents), "pendulums", Path.cwd()).replace(overrides)
    data = etcnet.collect(scenario, engine="inprocess")
    began = time.perf_counter()
    design = etcnet.design(scenario, data)
    seconds = time.perf_counter() - began
    assert etcnet.verify(design).certified
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(label: str, method: str, agents: int, repeats: int, overrides: dict[str, Any]) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(_design, agents, overrides | {"design.method": method}).result() for _ in range(repeats)]
    seconds, megabytes = (statistics.median(values) for values in zip(*runs, strict=True))
    row(method, agents, label, seconds, round(megabytes))
    return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--thousand", action="store_true", help="also design for 1,000 pendulums, once")
    arguments = parser.parse_args()
    live = {"trigger.neighbours": "live"}
    heading(["method", "pendulums", "case", "seconds", "peak MB"])
    looped, _ = measure("the paper's", "looped", 3, 3, live)
    stepwise, _ = measure("the paper's", "stepwise", 3, 3, live)
    measure("the paper's, at h = 13", "stepwise", 3, 1, live | {"trigger.period": 13})
    measure("the paper's, at h = 25", "stepwise", 3, 1, live | {"trigger.period": 25})
    ten, _ = measure("the example", "agentwise", 10, 5, {})
    hundred, memory = measure("the example", "agentwise", 100, 3, {})
    measure("the paper's experiment", "agentwise", 10, 1, PAPER_DATA)
    measure("the paper's experiment", "agentwise", 100, 1, PAPER_DATA)
    if arguments.thousand:
        measure("the example", "agentwise", 1000, 1, {})
    target(f"stepwise at least 20 times faster than looped ({looped / stepwise:.3g})", looped >= 20 * stepwise)
    target(f"100 pendulums in at most 3 times looped's 3 ({hundred / looped:.3g})", hundred <= 3 * looped)
    target(f"100 pendulums in at most 12 times 10 ({hundred / ten:.3g})", hundred <= 12 * ten)
    target(f"100 pendulums under 1 GB ({memory:.0f} MB)", memory < 1000)


if __name__ == "__main__":
    main()
