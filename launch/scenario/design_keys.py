"""The scenario keys that say how to design: the [design] table and the noise keys of [data]."""

from typing import Annotated, Any, Literal

import msgspec

from etcnet.shared.arrays import Array
from etcnet.shared.design import Period
from etcnet.shared.structs import Table


class DesignTable(Table, frozen=True, kw_only=True):
    method: Literal["auto", "looped", "stepwise", "agentwise", "given"] = "auto"
    source: Literal["data", "model"] = "data"
    gains: Literal["distributed", "decentralised"] = "distributed"
    analyse: Literal["none", "auto", "looped", "stepwise"] = "none"
    solver: Literal["auto", "clarabel", "scs"] = "auto"
    period_range: tuple[Period, Period] | None = None
    decay: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None


class AgentDesignKeys(Table, frozen=True, kw_only=True):
    """Keys of an [[agent]] table that concern the design."""

    noise_bound: Array | None = None
    noise_gain: Array | None = None


class NoiseKeys(Table, frozen=True, kw_only=True):
    """Keys of [data] that state what is known of the noise in a recording."""

    noise_bound: Array | None = None
    # A number, a matrix, a list of matrices in the agents' order, or a table of them by name.
    noise_gain: Any = 1.0
