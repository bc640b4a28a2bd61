"""Trigger schemes side by side, each designed for itself from the same data."""

import math
from dataclasses import dataclass
from typing import Any

from etcnet.launch.running.engines import Engine
from etcnet.launch.scenario.resolve import Scenario
from etcnet.launch.studies.variants import for_all_agents, quadratic_cost, require_simulation
from etcnet.launch.workflow import design_scenario, run_checked, with_data
from etcnet.shared.design import Design
from etcnet.shared.errors import DesignError, InputError

HEADINGS = (
    "scheme",
    "certified",
    "period",
    "events",
    "control",
    "watch",
    "messages",
    "bytes",
    "settling",
    "cost",
    "peak input",
)
SLOWEST, HELD = "slowest periodic as good", "dynamic held"
_TOLERANCE = 1.05
# A periodic design may be brisker or gentler than the default. Its effort is searched in these steps.
_EFFORT_STEPS = (8.0, 8.0**0.5, 8.0**0.25, 8.0**0.125)
_LONGEST_PERIOD = 128


@dataclass(frozen=True)
class SchemeResult:
    """`messages` and `bytes` are what a real network would carry: control, watch and ack."""

    scheme: str
    certified: bool | None = None
    period: int | None = None
    events: int | None = None
    control: int | None = None
    watch: int | None = None
    ack: int | None = None
    messages: int | None = None
    bytes: int | None = None
    settling_step: int | None = None
    cost: float | None = None
    peak_input: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class Comparison:
    rows: list[SchemeResult]
    notes: list[str]

    def table(self) -> list[list[object]]:
        return [[value for key, value in vars(row).items() if key not in ("ack", "error")] for row in self.rows]

    @property
    def verdict(self) -> str:
        rows = {row.scheme: row for row in self.rows}
        held, slowest = rows[HELD].messages, rows[SLOWEST].messages
        if held is None or slowest is None:
            return (
                "No periodic design was found that performs as well."
                if held is not None
                else "The trigger did not run."
            )
        outcome = "wins" if held < slowest else "loses" if held > slowest else "ties"
        cost = (rows[SLOWEST].cost or 0.0) / (rows[HELD].cost or math.inf)
        return (
            f"The trigger {outcome}: dynamic held sends {held} messages. Periodic control that settles as fast "
            f"sends {slowest}, every {rows[SLOWEST].period} steps, at {cost:.2g} times the quadratic cost."
        )


def compare_schemes(scenario: Scenario, engine: Engine) -> Comparison:
    require_simulation(scenario, "compare")
    scenario = with_data(scenario, engine)
    notes = [
        "cost: the sum of xᵀQx + uᵀRu over the steps, with design.state_weight and design.input_weight, or identities",
        f"{SLOWEST}: settles no later than {HELD}, with a peak input at most {_TOLERANCE - 1:.0%} higher; "
        "if that never settles, the cost takes the place of settling",
    ]
    given = scenario.file.design.method == "given"
    if given:
        notes.append("the scenario gives its gains, so every scheme uses those")
    schemes = _schemes(scenario, notes)
    if given:
        del schemes["decentralised gains"]
    rows = {}
    for name, overrides in schemes.items():
        engine.progress(f"designing and running: {name}")
        rows[name] = _measured(name, scenario.replace(overrides), engine)
    slowest = _slowest_periodic(scenario, rows[HELD], engine)
    first, *others = rows.values()
    result = [first, slowest, *others]
    return Comparison(result, notes + [f"{row.scheme}: {row.error}" for row in result if row.error])


def _schemes(scenario: Scenario, notes: list[str]) -> dict[str, dict[str, Any]]:
    def triggered(**keys: Any) -> dict[str, Any]:
        return for_all_agents(scenario, periodic=False, **keys)

    relative = triggered(sigma1=0.0)
    if not any(sigma2 for part in scenario.subsystems.values() for sigma2 in part.trigger.sigma2.values()):
        relative = triggered(sigma1=0.0, sigma2=scenario.file.trigger.sigma1)
        notes.append("the scenario has σ2 = 0, so live and held coincide, and relative-only takes σ1's value for σ2")
    return {
        "periodic": for_all_agents(scenario, periodic=True),
        "static": triggered(theta=math.inf),
        "decentralised": triggered(sigma2=0.0),
        "decentralised gains": triggered(sigma2=0.0) | {"design.gains": "decentralised"},
        "relative-only": relative,
        "dynamic live": triggered(neighbours="live"),
        HELD: triggered(neighbours="held"),
    }


def _measured(name: str, scenario: Scenario, engine: Engine, design: Design | None = None) -> SchemeResult:
    try:
        result = run_checked(scenario, design or design_scenario(scenario), engine)
    except DesignError as error:
        return SchemeResult(name, certified=False, error=str(error))
    summary = result.summary
    if summary.failure is not None:
        return SchemeResult(name, summary.certified, summary.period, error=f"the run failed: {summary.failure}")
    return SchemeResult(
        name,
        summary.certified,
        summary.period,
        summary.events,
        summary.messages["control"].count,
        summary.messages["watch"].count,
        summary.messages["ack"].count,
        summary.on_wire.count,
        summary.on_wire.bytes,
        summary.settling_step,
        quadratic_cost(result),
        summary.peak_input,
    )


def _shortcomings(row: SchemeResult, reference: SchemeResult) -> tuple[bool, bool]:
    """Whether `row` is slower than `reference`, and whether it is harsher."""
    if row.cost is None or row.peak_input is None or reference.cost is None or reference.peak_input is None:
        return True, True
    if reference.settling_step is None:
        slower = row.cost > _TOLERANCE * reference.cost
    else:
        slower = row.settling_step is None or row.settling_step > reference.settling_step
    return slower, row.peak_input > _TOLERANCE * reference.peak_input


def _slowest_periodic(scenario: Scenario, reference: SchemeResult, engine: Engine) -> SchemeResult:
    """Doubles the period and then bisects, in this process; the winner is run like the other schemes."""
    if reference.messages is None:
        return SchemeResult(SLOWEST, error=f"there is no {HELD} run to match")
    table, periodic = scenario.file.design, for_all_agents(scenario, periodic=True)
    steps = _EFFORT_STEPS if table.method not in ("given", "looped") else ()

    # Near the longest period there is often no certificate, which SCS takes long to concede.
    solver = "clarabel" if table.solver == "auto" and table.method != "looped" else table.solver

    def attempt(period: int) -> tuple[Scenario, Design] | None:
        engine.progress(f"trying periodic control every {period} steps")
        effort = table.effort
        for step in (*steps, 1.0):
            keys = {"trigger.period": period, "design.effort": effort, "design.period_range": None}
            candidate = scenario.replace(periodic | keys | {"design.solver": solver})
            try:
                design = design_scenario(candidate)
            except (DesignError, InputError):
                return None
            trial = _measured(SLOWEST, candidate.replace({"run.realtime": False}), Engine("inprocess"), design)
            slower, harsher = _shortcomings(trial, reference)
            if not slower and not harsher:
                return candidate, design
            if slower and harsher:
                return None
            effort = min(max(effort * step if slower else effort / step, 1e-6), 1e6)
        return None

    # A slower loop can do better than a fast one that is tuned gently, so early misses do not end the doubling.
    longest = min(_LONGEST_PERIOD, max(1, (reference.settling_step or scenario.steps) // 3))
    best, found, period, misses = None, 0, 1, 0
    while period <= longest and misses < (1 if best else 5):
        if result := attempt(period):
            best, found, misses = result, period, 0
        else:
            misses += 1
        period *= 2
    failed = min(2 * found, longest + 1)
    while failed - found > 1:
        period = (found + failed) // 2
        if result := attempt(period):
            best, found = result, period
        else:
            failed = period
    if best is None:
        return SchemeResult(SLOWEST, error="no periodic design that was tried performs as well")
    return _measured(SLOWEST, best[0], engine, best[1])
