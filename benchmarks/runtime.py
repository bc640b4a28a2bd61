"""Steps per second of one chain on etcnet, HELICS, mosaik and bare pyzmq. All must reach the same state."""

import argparse
import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.on_etcnet import run_chain
from benchmarks.on_mosaik import on_mosaik
from benchmarks.reporting import heading, row, target
from benchmarks.rivals import Outcome, on_helics, on_pyzmq


def on_etcnet(count: int, steps: int, *, transport: str) -> Outcome:
    summary = run_chain(count, steps, {"run.transport": transport})
    states = [agent.final_state or [] for agent in summary.agents]
    return Outcome(summary.steps_per_second or 0.0, states, [agent.events for agent in summary.agents])


RUNTIMES: dict[str, Callable[[int, int], Outcome]] = {
    "etcnet ipc": partial(on_etcnet, transport="ipc"),
    "etcnet tcp": partial(on_etcnet, transport="tcp"),
    "HELICS zmq": partial(on_helics, core="zmq"),
    "HELICS tcp": partial(on_helics, core="tcp"),
    "mosaik": on_mosaik,
    "pyzmq": partial(on_pyzmq, batch=False),
    "pyzmq, batch": partial(on_pyzmq, batch=True),
}


def median_rates(count: int, steps: int, repeats: int) -> dict[str, float]:
    """The runtimes take turns, so that a slow spell of the machine falls on all."""
    outcomes = [(name, runtime(count, steps)) for _ in range(repeats) for name, runtime in RUNTIMES.items()]
    reference = outcomes[0][1]
    for name, outcome in outcomes:
        difference = np.abs(np.subtract(outcome.states, reference.states)).max() / np.abs(reference.states).max()
        if outcome.events != reference.events or not difference < 1e-6:
            raise SystemExit(f"{name} did not reach etcnet's state: they differ by {difference:.2g} of it")
    return {
        name: statistics.median(each.steps_per_second for other, each in outcomes if other == name) for name in RUNTIMES
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=[3, 10, 30])
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    heading(["agents", *RUNTIMES, "etcnet tcp ÷ best HELICS", "etcnet tcp ÷ pyzmq", "etcnet tcp ÷ pyzmq, batch"])
    leads, shares = [], []
    for count in arguments.agents:
        rates = median_rates(count, arguments.steps, arguments.repeats)
        ours = rates["etcnet tcp"]
        leads.append(ours / max(rates["HELICS zmq"], rates["HELICS tcp"]))
        shares.append(ours / rates["pyzmq"])
        row(count, *map(round, rates.values()), leads[-1], shares[-1], ours / rates["pyzmq, batch"])
    target("at least 4 times HELICS", min(leads) >= 4)
    target("80% of bare pyzmq", min(shares) >= 0.8)


if __name__ == "__main__":
    main()
