"""What a design is asked to do. It holds no dynamics: those come as a Recording or as a Model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from etcnet.shared.arrays import Array
from etcnet.shared.design import AgentDesign, NeighbourMode, Trigger
from etcnet.shared.network import Network

Method = Literal["looped", "stepwise", "agentwise"]
SolverName = Literal["clarabel", "scs"]


@dataclass(frozen=True)
class Objective:
    """Mappings are by agent. States and inputs are deviations from the operating point.

    Weights are for all agents or for none. `start` and `input_range` only guide the default weights.
    """

    state_weights: Mapping[str, Array] | None = None
    input_weights: Mapping[str, Array] | None = None
    # Scales the state weights: below 1 for gentler gains, above for brisker.
    effort: float = 1.0
    decay: float = 1.0
    peak_input: float | None = None
    # A stacked state per row; by default the one that `start` makes up.
    initial_states: Array | None = None
    # Only for the agents that state one.
    start: Mapping[str, Array] = field(default_factory=dict)
    # The least input in the first row, the greatest in the second.
    input_range: Mapping[str, Array] = field(default_factory=dict)

    def starts(self, network: Network) -> Array:
        if self.initial_states is not None:
            return self.initial_states
        return np.concatenate([self.start.get(name, np.zeros(network.states[name])) for name in network.names])[None]

    def moved(self, network: Network, shift: Array) -> "Objective":
        """The same about an operating point that lies `shift`, a stacked (x, u), from this one's."""
        x, u = shift[: network.n], shift[network.n :]
        return replace(
            self,
            initial_states=None if self.initial_states is None else self.initial_states - x,
            start={name: state - x[network.state_slices[name]] for name, state in self.start.items()},
            input_range={name: ends - u[network.input_slices[name]] for name, ends in self.input_range.items()},
        )


@dataclass(frozen=True)
class Problem:
    """With `given`, the gains and Ω are fixed and only a certificate is sought."""

    network: Network
    dt: float | None
    period: int
    mode: NeighbourMode
    triggers: Mapping[str, Trigger]
    objective: Objective = field(default_factory=Objective)
    method: Method | Literal["auto"] = "auto"
    solver: SolverName | Literal["auto"] = "auto"
    decentralised: bool = False
    period_range: tuple[int, int] | None = None
    # The 2 of the paper's 𝒟 = (H_1 + 2 H_2)ᵀ.
    descriptor_weight: float = 2.0
    given: Mapping[str, AgentDesign] | None = None

    def gain_sources(self, name: str) -> tuple[str, ...]:
        """The agents whose samples enter u_i."""
        return (name,) if self.decentralised else (name, *self.network.neighbours[name])
