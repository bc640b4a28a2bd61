"""The communication graph and the size of each subsystem. It holds no dynamics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise


@dataclass(frozen=True)
class Network:
    """Agents in a fixed order, which is also their order in every stacked vector."""

    names: tuple[str, ...]
    states: Mapping[str, int]
    inputs: Mapping[str, int]
    edges: tuple[tuple[str, str], ...]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def neighbours(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, set[str]] = {name: set() for name in self.names}
        for first, second in self.edges:
            found[first].add(second)
            found[second].add(first)
        return {name: tuple(sorted(others, key=self.index.__getitem__)) for name, others in found.items()}

    @cached_property
    def state_slices(self) -> dict[str, slice]:
        return dict(zip(self.names, stacked_slices(self.states[name] for name in self.names), strict=True))

    @cached_property
    def input_slices(self) -> dict[str, slice]:
        return dict(zip(self.names, stacked_slices(self.inputs[name] for name in self.names), strict=True))

    @property
    def n(self) -> int:
        return sum(self.states.values())

    @property
    def m(self) -> int:
        return sum(self.inputs.values())

    def state_names(self, name: str) -> list[str]:
        return [f"{name}.x{k + 1}" for k in range(self.states[name])]

    def input_names(self, name: str) -> list[str]:
        return [f"{name}.u{k + 1}" for k in range(self.inputs[name])]


def stacked_slices(sizes: Iterable[int]) -> list[slice]:
    """Where each part stands in the vector that stacks them."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
