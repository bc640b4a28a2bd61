"""Recorded states and inputs: all that a data-driven design may know of the plant."""

from collections.abc import Mapping
from dataclasses import dataclass

from etcnet.shared.arrays import Array


@dataclass(frozen=True)
class Segment:
    """Consecutive rows, one period apart. Row T holds x(T) and the u(T) applied from then on.

    `x` and `u` have the same number of rows, and the agents' signals side by side in the
    network's order and in the plant's own units. The last row's input drives nothing.
    """

    x: Array
    u: Array


@dataclass(frozen=True)
class Recording:
    """One or more experiments. Rows are paired only within a segment."""

    states: Mapping[str, int]
    inputs: Mapping[str, int]
    dt: float | None
    segments: tuple[Segment, ...]
    source: str = "the recording"
    notes: tuple[str, ...] = ()

    @property
    def transitions(self) -> int:
        return sum(len(segment.x) - 1 for segment in self.segments)
