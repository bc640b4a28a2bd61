"""The built-in examples: a plant each, with an experiment and a trigger that suit it."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

from etcnet.launch.examples import plants
from etcnet.launch.scenario.schema import MAX_AGENTS
from etcnet.shared.errors import InputError, suggestion

Document = dict[str, Any]


@dataclass(frozen=True)
class Example:
    """`make` takes the number of agents if `default_agents` is set, and nothing otherwise."""

    description: str
    make: Callable[..., Document]
    default_agents: int | None = None


def _pendulums(count: int) -> Document:
    trigger = {"period": 2, "sigma1": 0.02, "sigma2": 0.01, "theta": 2.0, "lambda": 0.2}
    data = {"samples": 200, "input_amplitude": 1.0, "noise_bound": 0.001, "noise_gain": 0.01}
    if count > 3:
        # Left to fall for two seconds, a long row moves almost as one, which hides the couplings.
        data |= {"samples": 400, "bursts": 8, "start_spread": 0.02}
    return {"dt": 0.01, "steps": 300, "trigger": trigger, "data": data} | plants.pendulums(count)


def _platoon(count: int) -> Document:
    trigger = {"period": 1, "sigma1": 0.005}
    data = {"samples": 400, "input_amplitude": 1.0, "noise_bound": 0.001, "noise_gain": 0.01}
    return {"dt": 0.1, "steps": min(500 + 40 * count, 1500), "trigger": trigger, "data": data} | plants.platoon(count)


def _power() -> Document:
    trigger = {"period": 1, "sigma1": 0.005}
    data = {"samples": 400, "input_amplitude": 0.1, "noise_bound": 0.001, "noise_gain": 0.001}
    return {"dt": 1.0, "steps": 200, "trigger": trigger, "data": data} | plants.power_network()


def _dis4() -> Document:
    trigger = {"period": 1, "sigma1": 0.005}
    data = {"samples": 200, "bursts": 4, "input_amplitude": 1.0, "noise_bound": 0.001, "noise_gain": 0.01}
    return {"dt": 0.02, "steps": 400, "trigger": trigger, "data": data} | plants.dis4()


def _pendulums_rig() -> Document:
    """A gentle known controller keeps the pendulums up while they are shaken."""
    document: Document = _pendulums(3) | {
        "steps": 400,
        "trigger": {"period": 2, "sigma1": 0.02, "sigma2": 0.01, "floor": [0.0005, 0.002]},
        "data": {"samples": 600, "input_amplitude": 4.0, "hold": 8, "controller": "given", "noise_model": "confidence"},
        "design": {"decay": 0.99},
        "rig": {
            "plant": "pendulums",
            "gravity": 5.0,
            "starts": ["rest", "x0"],
            "sensor_noise": 1e-5,
            "quantisation": 1e-5,
        },
    }
    for number, agent in enumerate(document["agent"], 1):
        agent |= {
            "K": {agent["name"]: [[-40.0, -8.0]]},
            "input_min": -100.0,
            "input_max": 100.0,
            "state_min": [-1.0, -10.0],
            "state_max": [1.0, 10.0],
            "device": {"kind": "udp", "address": f"127.0.0.1:{25000 + number}"},
        }
    return document


def _stored(name: str) -> Callable[[], Document]:
    return lambda: tomllib.loads((resources.files(__package__) / f"{name}.toml").read_text("utf-8"))


EXAMPLES = {
    "pendulums": Example("coupled inverted pendulums, designed from data", _pendulums, 3),
    "pendulums-printed": Example("the paper's pendulums with its printed gains", _stored("pendulums-printed")),
    "platoon": Example("a truck platoon, coupled one way", _platoon, 5),
    "power": Example("a five-area power network", _power),
    "dis4": Example("DIS4: unstable, strongly coupled, with unequal agents", _dis4),
    "pendulums-rig": Example("nonlinear pendulums on the rig, over UDP", _pendulums_rig),
    "tclab": Example("the TCLab two-heater board, or its simulator", _stored("tclab")),
}


def example_document(name: str, agents: int | None = None) -> Document:
    if name not in EXAMPLES:
        raise InputError(f"no example is named {name!r}; {suggestion(name, EXAMPLES)}")
    example = EXAMPLES[name]
    if example.default_agents is None:
        document = example.make()
        if agents not in (None, len(document["agent"])):
            raise InputError(f"the example {name!r} has exactly {len(document['agent'])} agents")
    elif agents is None or 1 <= agents <= MAX_AGENTS:
        document = example.make(agents or example.default_agents)
    else:
        raise InputError(f"the number of agents must be from 1 to {MAX_AGENTS}, not {agents}")
    return {"format": 1, "name": name, "time": "continuous"} | document
