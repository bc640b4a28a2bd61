"""Arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from math import isfinite
from typing import Any

from etcnet.launch.scenario.document import parse_assignment
from etcnet.launch.scenario.load import load_scenario
from etcnet.launch.scenario.resolve import Scenario


def add_scenario(parser: ArgumentParser, *, data: bool = True) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file or a built-in example's name")
    add_overrides(parser)
    if data:
        parser.add_argument(
            "--data",
            metavar="FILE",
            nargs="+",
            action="extend",
            default=[],
            help="recordings to design from, in place of an experiment",
        )


def add_overrides(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a scenario key, such as trigger.theta=10 or agent.p1.x0=[1,0]",
    )


def add_engine(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--engine",
        choices=("processes", "inprocess"),
        default=default,
        help="a process per agent over ZeroMQ, or the same agents in this process (default: %(default)s)",
    )


def overrides_of(arguments: Namespace) -> dict[str, Any]:
    return dict(map(parse_assignment, arguments.set))


def scenario_of(arguments: Namespace) -> Scenario:
    return load_scenario(arguments.scenario, overrides_of(arguments), data=getattr(arguments, "data", ()))


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number of 1 or more, got {text!r}")
    return int(text)


def positive_float(text: str) -> float:
    try:
        if isfinite(value := float(text)) and value > 0:
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number above 0, got {text!r}")
