"""Certifying given gains. With K fixed the certificates' inequalities are linear as they stand."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from etcnet.coordinator.design import chain, looped
from etcnet.coordinator.design.evidence import Candidate, ChainEvidence, Evidence, GroupEvidence, LoopedEvidence
from etcnet.coordinator.design.loop import Loop
from etcnet.coordinator.design.plant_set import Knowledge
from etcnet.coordinator.design.problem import Problem, SolverName
from etcnet.coordinator.design.programs import ConeProgram, CvxpyProgram, Program, Values, maximise_margin
from etcnet.coordinator.design.scaling import scale_for_analysis
from etcnet.shared.progress import Progress


class _Analysis:
    """Scaling an agent's Ω scales its η and changes no event, so each η gets a free weight."""

    def __init__(self, problem: Problem, knowledge: Knowledge, program: Program) -> None:
        assert problem.given is not None
        self._given, self._knowledge = problem.given, knowledge
        frame = scale_for_analysis(problem, knowledge)
        forms = {name: frame.form(name, agent.omega) for name, agent in self._given.items()}
        self._weights = {name: program.scalar() * (1 / float(np.trace(form))) for name, form in forms.items()}
        self.loop = Loop(
            problem.network,
            problem.mode,
            problem.triggers,
            frame,
            [frame.plant_set(part) for part in knowledge.sets],
            K={name: frame.gains(name, agent.K) for name, agent in self._given.items()},
            omega={name: self._weights[name] * form for name, form in forms.items()},
        )

    def common(self, values: Values) -> dict[str, Any]:
        weights = {name: max(values(weight).item(), 1e-300) for name, weight in self._weights.items()}
        return {"plants": list(self._knowledge.sets), "frame": self.loop.frame, "eta_weights": weights}

    def candidate(self, evidence: Evidence) -> Candidate:
        given = self._given
        return Candidate({name: given[name].K for name in given}, {name: given[name].omega for name in given}, evidence)


def analyse_stepwise(
    problem: Problem, knowledge: Knowledge, solver: SolverName, progress: Progress
) -> Iterator[Candidate]:
    program, network, steps = ConeProgram(), problem.network, range(problem.period)
    analysis = _Analysis(problem, knowledge, program)
    links = chain.Links(
        P=program.symmetric(network.n),
        steps=[program.symmetric(network.n + network.m) for _ in steps],
        multipliers=[program.scalar() for _ in steps if knowledge.from_data],
        entry_shares={},
        step_shares=[{} for _ in steps],
        cost=None,
    )
    decay = problem.objective.decay
    conditions = chain.inequalities(analysis.loop, [links], problem.period, decay)
    values = maximise_margin(program, conditions, [links.P, *analysis.loop.omega.values()], solver, progress)
    group = GroupEvidence(
        P=values(links.P),
        steps=[values(step) for step in links.steps],
        multipliers=[values(tau).item() for tau in links.multipliers],
        entry_shares={},
        step_shares=[{} for _ in steps],
        cost=None,
    )
    yield analysis.candidate(ChainEvidence(decay=decay, groups=[group], **analysis.common(values)))


def analyse_looped(
    problem: Problem, knowledge: Knowledge, solver: SolverName, progress: Progress
) -> Iterator[Candidate]:
    """Theorem 1, made robust if the plant is known only from data."""
    program, n = CvxpyProgram(), problem.network.n
    analysis = _Analysis(problem, knowledge, program)
    functional, F = looped.Functional.unknown(program, n), program.matrix(7 * n, n)
    multiplier = program.scalar() if knowledge.from_data else None
    periods = problem.period_range or (problem.period, problem.period)
    conditions = looped.theorem_1(analysis.loop, functional, F, multiplier, periods)
    sized = [functional.P, functional.R1, functional.R2, *analysis.loop.omega.values()]
    values = maximise_margin(program, conditions, sized, solver, progress)
    yield analysis.candidate(
        LoopedEvidence(
            period_range=periods,
            F=values(F),
            multiplier=None if multiplier is None else values(multiplier).item(),
            **functional.values(values),
            **analysis.common(values),
        )
    )
