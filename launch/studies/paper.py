"""The gains and figures printed in the example section of Wang, Sun, Wang, Allgöwer and Chen."""

from dataclasses import dataclass, field
from typing import Any

# Events of the three pendulums under the data-driven design, by θ.
EVENTS_BY_THETA = {
    2: (34, 44, 31),
    3: (34, 45, 32),
    10: (36, 51, 33),
    100: (39, 53, 37),
    200: (39, 67, 38),
    300: (40, 74, 38),
    1000: (40, 76, 38),
    2000: (40, 76, 38),
    10_000: (40, 76, 38),
}


@dataclass(frozen=True)
class Case:
    """`gains` maps "ij" to K_ij, and `omegas` holds each Ω's upper triangle."""

    key: str
    title: str
    overrides: dict[str, Any]
    settling: int
    events: tuple[int, int, int] | None = None
    gains: dict[str, list[float]] = field(default_factory=dict)
    omegas: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def periodic(self) -> bool:
        return self.events is None

    def printed(self) -> dict[str, Any]:
        """Overrides that put this case's gains into the example `pendulums-printed`, which has the first case's."""
        overrides: dict[str, Any] = {}
        for i in "123" if self.gains else "":
            overrides[f"agent.p{i}.K"] = {f"p{pair[1]}": [row] for pair, row in self.gains.items() if pair[0] == i}
        for number, (a, b, c) in enumerate(self.omegas, 1):
            overrides[f"agent.p{number}.omega"] = [[a, b], [b, c]]
        return self.overrides | overrides


CASES = (
    Case("data-driven", "Data-driven design", {}, 150, (34, 44, 31)),
    Case(
        "model-based",
        "Model-based design",
        {"design.source": "model"},
        1000,
        (13, 13, 16),
        {
            "11": [-31.8664, -33.8136],
            "12": [-4.3728, -1.6128],
            "21": [-4.4261, -1.6324],
            "22": [-27.2294, -32.8590],
            "23": [-4.4261, -1.6324],
            "32": [-4.3728, -1.6128],
            "33": [-31.8664, -33.8136],
        },
        [(0.0120, 0.0094, 0.0121), (0.0098, 0.0084, 0.0117), (0.0120, 0.0094, 0.0121)],
    ),
    Case(
        "without-sigma2",
        "Decentralised trigger (σ2 = 0)",
        {"trigger.sigma2": 0.0},
        150,
        (59, 40, 49),
        {
            "11": [-375.7169, -76.9418],
            "12": [-69.5245, -1.7845],
            "21": [52.7192, 2.9506],
            "22": [-561.7601, -75.7685],
            "23": [-65.0679, -1.8875],
            "32": [125.9659, 3.1476],
            "33": [-396.4133, -77.2102],
        },
        [(275.4520, 29.3695, 6.4819), (417.3350, 40.3493, 8.2633), (388.6930, 32.1356, 7.0680)],
    ),
    Case(
        "without-sigma1",
        "Relative-only trigger (σ1 = 0)",
        {"trigger.sigma1": 0.0},
        150,
        (44, 45, 41),
        {
            "11": [-445.1191, -72.4965],
            "12": [-5.4204, 3.8416],
            "21": [-25.6825, 2.5192],
            "22": [-449.6961, -75.5986],
            "23": [62.9174, -1.3544],
            "32": [-73.8190, -1.6715],
            "33": [-489.3250, -75.0031],
        },
        [(126.4117, 13.4461, 2.5826), (116.7566, 13.4964, 2.4656), (257.1805, 14.8794, 3.4479)],
    ),
    Case(
        "periodic-decentralised",
        "Periodic, decentralised gains",
        {"trigger.periodic": True, "design.gains": "decentralised"},
        150,
        gains={"11": [-275.8791, -81.5002], "22": [-406.5251, -84.0427], "33": [-296.9997, -78.1404]},
    ),
    Case(
        "periodic-distributed",
        "Periodic, distributed gains",
        {"trigger.periodic": True},
        50,
        gains={
            "11": [-674.3840, -79.6814],
            "12": [21.1120, 2.1379],
            "21": [-74.5995, -0.0603],
            "22": [-573.8955, -79.0597],
            "23": [120.1398, -0.9242],
            "32": [9.6358, -3.2821],
            "33": [-661.8083, -81.2399],
        },
    ),
)
