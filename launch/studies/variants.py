"""Variations on a scenario that studies share."""

from typing import Any

import numpy as np

from etcnet.launch.running.result import RunResult
from etcnet.launch.scenario.design_problem import objective_of
from etcnet.launch.scenario.resolve import Scenario


def for_all_agents(scenario: Scenario, **trigger: Any) -> dict[str, Any]:
    """Overrides that set trigger keys for the whole network, whatever single agents say."""
    overrides = {f"trigger.{key}": value for key, value in trigger.items()}
    for position, table in enumerate(scenario.file.agent, 1):
        for key in trigger:
            if getattr(table.trigger, key, None) is not None:
                overrides[f"agent.#{position}.trigger.{key}"] = None
    return overrides


def require_simulation(scenario: Scenario, study: str) -> None:
    if scenario.has_devices or scenario.model is None:
        raise scenario.place.error(
            "agent", f"{study} runs a simulated plant, so every agent needs A and B, and no device"
        )


def quadratic_cost(result: RunResult) -> float:
    """Σ xᵀ Q x + uᵀ R u over the steps, in deviations, with the scenario's weights or else identities."""
    summary, objective = result.summary, objective_of(result.scenario)
    if objective.state_weights is None or objective.input_weights is None:
        return (summary.state_energy or 0.0) + (summary.input_energy or 0.0)
    total = 0.0
    for agent in summary.agents:
        x = result.states(agent.name)[: summary.steps] - agent.operating_state
        u = result.inputs(agent.name)[: summary.steps] - agent.operating_input
        total += float(
            np.sum(x @ objective.state_weights[agent.name] * x) + np.sum(u @ objective.input_weights[agent.name] * u)
        )
    return total
