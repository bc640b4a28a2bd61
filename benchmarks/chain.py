"""The lock-step chain that every runtime is given: pendulums under an event trigger with held neighbours."""

import numpy as np
from scipy.linalg import expm

DT, SIGMA1, THETA, LAMBDA, PERIOD = 0.01, 0.02, 2.0, 0.2, 2
OWN_GAIN, NEIGHBOUR_GAIN = (-120.0, -40.0), (-5.0, 0.0)
OMEGA = ((9.0, 3.0), (3.0, 1.5))

# The true state, then 1.0 if it is also a triggered sample.
Message = list[float]


def neighbours_of(index: int, count: int) -> list[int]:
    return [other for other in (index - 1, index + 1) if 0 <= other < count]


def start_of(index: int) -> list[float]:
    return [0.1 + 0.05 * (index % 3), -0.1]


def continuous_row(index: int, count: int) -> list[float]:
    """φ'' in terms of φ, u and a neighbour's φ."""
    return [5.0 - 1.25 * len(neighbours_of(index, count)), 0.25, 1.25]


def _norm(a: float, b: float) -> float:
    return OMEGA[0][0] * a * a + 2 * OMEGA[0][1] * a * b + OMEGA[1][1] * b * b


class Subsystem:
    """One pendulum with its trigger, in as little arithmetic as it takes. It records nothing."""

    def __init__(self, index: int, count: int) -> None:
        own, push, pull = continuous_row(index, count)
        generator = np.zeros((4, 4))
        generator[0, 1], generator[1] = 1.0, [own, 0.0, push, pull]
        self._rows: list[list[float]] = expm(generator * DT)[:2].tolist()
        self.neighbours = neighbours_of(index, count)
        self.x = self._sample = start_of(index)
        self.events = 0
        self._eta = 0.0
        self._held = [[0.0, 0.0] for _ in self.neighbours]

    def open(self, step: int) -> Message:
        (a, b), fired = self.x, False
        if step % PERIOD == 0:
            credit, error = SIGMA1 * _norm(a, b), _norm(a - self._sample[0], b - self._sample[1])
            if fired := step == 0 or self._eta + THETA * (credit - error) < 0:
                self._sample, error = self.x, 0.0
                self.events += 1
            self._eta = (1 - LAMBDA) * self._eta + credit - error
        return [a, b, float(fired)]

    def close(self, messages: list[Message]) -> None:
        u, pull = OWN_GAIN[0] * self._sample[0] + OWN_GAIN[1] * self._sample[1], 0.0
        for k, message in enumerate(messages):
            if message[2]:
                self._held[k] = message
            u += NEIGHBOUR_GAIN[0] * self._held[k][0] + NEIGHBOUR_GAIN[1] * self._held[k][1]
            pull += message[0]
        a, b = self.x
        self.x = [row[0] * a + row[1] * b + row[2] * u + row[3] * pull for row in self._rows]
