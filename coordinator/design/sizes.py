"""Which method can take on which network. An interior-point step costs the cube of each cone's entries."""

from etcnet.coordinator.design.problem import Method, Problem
from etcnet.shared.errors import InputError

LOOPED_STATES = 12
# In the units of `work`: about a second of solving, and a few minutes.
QUICK, LIMIT = 2e9, 4e11
# Cones in all, which is what memory grows with.
_MOST_CONES = 200_000
LONGEST_PERIOD = 256


def work(problem: Problem, method: Method) -> float:
    def cone(size: int) -> float:
        return (size * (size + 1) / 2) ** 3

    network, steps = problem.network, problem.period + 1
    if method == "looped":
        return LIMIT if network.n <= LOOPED_STATES else float("inf")
    if problem.period > LONGEST_PERIOD or steps * len(network.names) > _MOST_CONES:
        return float("inf")
    if method == "stepwise":
        return cone(3 * network.n + network.m) + steps * cone(2 * (network.n + network.m))
    total = 0.0
    for name in network.names:
        n, m = network.states[name], network.inputs[name]
        seen = sum(network.states[other] for other in network.neighbours[name])
        total += cone(3 * n + m + seen) + steps * cone(2 * (n + m) + seen)
    return total


def methods_to_try(problem: Problem) -> list[Method]:
    """In order. Raises InputError at once if the chosen method cannot do what is asked, naming one that can."""
    objective = problem.objective
    wants_performance = objective.peak_input or objective.decay < 1 or objective.state_weights
    ranged = problem.period_range is not None and len(set(problem.period_range)) > 1
    chosen = "looped" if ranged and problem.method == "auto" else problem.method
    if ranged and chosen != "looped":
        raise InputError(f"design.period_range: {chosen} certifies a single period; looped certifies a range")
    if chosen == "looped" and wants_performance:
        raise InputError(
            "design.method: looped only stabilises; decay, weights and peak_input need stepwise or agentwise"
        )
    able: list[Method] = ["stepwise"] if problem.given else ["stepwise", "agentwise"]
    fitting = [method for method in able if work(problem, method) <= LIMIT]
    if chosen == "auto" and fitting:
        # One certificate for the whole network is the less conservative, so it goes first while it is quick.
        return sorted(fitting, key=lambda method: max(work(problem, method), QUICK))
    if chosen != "auto" and work(problem, chosen) <= LIMIT:
        return [chosen]
    network = problem.network
    remedy = (
        f'use design.method = "{min(fitting, key=lambda method: work(problem, method))}"'
        if fitting
        else "no method fits: shorten the period, or give each agent fewer states and neighbours"
    )
    raise InputError(
        f"design.method: a network of {len(network.names)} agents and {network.n} states at period {problem.period} "
        f"is too large for {chosen}; {remedy}"
    )
