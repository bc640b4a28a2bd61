"""Benchmark plants in continuous time, as the agents and edges of a scenario."""

from itertools import pairwise
from typing import Any

import numpy as np

Plant = dict[str, Any]


def _chain(agents: list[dict[str, Any]]) -> Plant:
    return {"edges": [[a["name"], b["name"]] for a, b in pairwise(agents)], "agent": agents}


def pendulums(count: int) -> Plant:
    """Inverted pendulums in a row, joined by springs (Wang, Sun, Wang, Allgöwer and Chen)."""
    gravity, mass, length, spring = 10.0, 1.0, 2.0, 5.0
    inertia = mass * length**2
    starts = ([0.1, -0.1], [0.2, -0.2], [0.1, -0.2])
    agents = []
    for i in range(1, count + 1):
        others = [j for j in (i - 1, i + 1) if 1 <= j <= count]
        agents.append(
            {
                "name": f"p{i}",
                "A": [[0.0, 1.0], [gravity / length - len(others) * spring / inertia, 0.0]],
                "B": [[0.0], [1 / inertia]],
                "x0": list(starts[(i - 1) % 3]),
                "coupling": {f"p{j}": [[0.0, 0.0], [spring / inertia, 0.0]] for j in others},
            }
        )
    return _chain(agents)


def platoon(count: int) -> Plant:
    """Trucks coupled one way (Ben Makhlouf and Kowalewski): gap error, its rate, acceleration."""
    ahead = [[0.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]]
    return _chain(
        [
            {
                "name": f"truck{i}",
                "A": [[0.0, 1.0, 0.0], [0.0, 0.0, -1.0], [0.0, 0.0, -0.5]],
                "B": [[0.0], [0.0], [0.5]],
                "x0": [1.0 if i % 2 else -0.5, 0.0, 0.0],
                "coupling": {f"truck{i - 1}": ahead} if i > 1 else {},
            }
            for i in range(1, count + 1)
        ]
    )


def power_network() -> Plant:
    """Five areas (Riverso and Ferrari-Trecate, HYCON2): angle, speed, mechanical power, valve."""
    areas = {
        1: (12, 0.05, 0.7, 0.65, 0.1),
        2: (10, 0.0625, 0.9, 0.4, 0.1),
        3: (8, 0.08, 0.9, 0.3, 0.1),
        4: (8, 0.08, 0.7, 0.6, 0.1),
        5: (10, 0.05, 0.86, 0.8, 0.15),
    }
    ties = {(1, 2): 4, (2, 3): 2, (3, 4): 2, (2, 5): 3, (4, 5): 3}
    agents = []
    for i, (H, R, D, Tt, Tg) in areas.items():
        pull = {sum(ends) - i: P / (2 * H) for ends, P in ties.items() if i in ends}
        agents.append(
            {
                "name": f"area{i}",
                "A": [
                    [0.0, 1.0, 0.0, 0.0],
                    [-sum(pull.values()), -D / (2 * H), 1 / (2 * H), 0.0],
                    [0.0, 0.0, -1 / Tt, 1 / Tt],
                    [0.0, -1 / (R * Tg), 0.0, -1 / Tg],
                ],
                "B": [[0.0], [0.0], [0.0], [1 / Tg]],
                "x0": [0.1 if i % 2 else -0.05, 0.0, 0.0, 0.0],
                "coupling": {
                    f"area{j}": [[0.0] * 4, [value, 0.0, 0.0, 0.0], [0.0] * 4, [0.0] * 4] for j, value in pull.items()
                },
            }
        )
    return {"edges": [[f"area{i}", f"area{j}"] for i, j in ties], "agent": agents}


def dis4() -> Plant:
    """DIS4 of COMPleib: unstable and strongly coupled, with agents of 2, 1, 1 and 2 states."""
    A = np.array(
        [
            [0, 1, 0.5, 1, 0.6, 0],
            [-2, -3, 1, 0, 0, 1],
            [0, 2, 0.5, 1, 1, 0.5],
            [1, 3, 0, 0.5, 0, -0.5],
            [0, 1, 1, 0, 1, 0],
            [-3, -4, 0, 0.5, 0.5, 0],
        ]
    )
    B = np.array([1.0, 1, 3, 4, 2, 3])[:, None]
    x0 = np.array([1.0, -0.5, 0.5, -0.5, 0.5, 1])
    rows = {"d1": slice(0, 2), "d2": slice(2, 3), "d3": slice(3, 4), "d4": slice(4, 6)}
    agents = [
        {
            "name": name,
            "A": A[own, own].tolist(),
            "B": B[own].tolist(),
            "x0": x0[own].tolist(),
            "coupling": {
                other: A[own, theirs].tolist()
                for other, theirs in rows.items()
                if other != name and A[own, theirs].any()
            },
        }
        for name, own in rows.items()
    ]
    return {"edges": [[a, b] for a in rows for b in rows if a < b], "agent": agents}
