"""The closed loop as one dense NumPy loop, written from the equations. It shares no code with the agents."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Trajectory:
    x: np.ndarray
    u: np.ndarray
    eta: np.ndarray
    fired: np.ndarray


def simulate(A, B, design, x0, steps):
    agents = design.agents
    ends = np.cumsum([len(agent.omega) for agent in agents])
    at = {agent.name: slice(end - len(agent.omega), end) for agent, end in zip(agents, ends, strict=True)}
    K = np.vstack(
        [np.hstack([a.K.get(b.name, np.zeros((len(a.K[a.name]), len(b.omega)))) for b in agents]) for a in agents]
    )
    x, held = np.array(x0, float), np.zeros(len(x0))
    eta = np.array([agent.eta0 for agent in agents], float)
    xs, us, etas, fired = [], [], [], np.zeros((steps, len(agents)), bool)

    def rho(agent, others):
        own = x[at[agent.name]]
        error = own - held[at[agent.name]]
        value = agent.sigma1 * own @ agent.omega @ own - error @ agent.omega @ error
        for other, sigma2 in agent.sigma2.items() if others is not None else ():
            gap = own - others[at[other]]
            value += sigma2 * gap @ agent.omega @ gap
        return value

    live = design.neighbours == "live"
    for t in range(steps):
        xs.append(x)
        etas.append(eta.copy())
        if t % design.period == 0:
            silenced = []
            for i, agent in enumerate(agents):
                due = eta[i] / agent.theta + rho(agent, x if live else None) < 0
                quiet = agent.floor is not None and np.all(np.abs(x - held)[at[agent.name]] <= agent.floor)
                fired[t, i] = t == 0 or agent.periodic or (due and not quiet)
                silenced.append(due and not fired[t, i])
            for agent in np.array(agents, object)[fired[t]]:
                held[at[agent.name]] = x[at[agent.name]]
            for i, agent in enumerate(agents):
                eta[i] = (1 - agent.lambda_) * eta[i] + rho(agent, x if live else held)
                if silenced[i]:
                    eta[i] = max(eta[i], 0)
        us.append(K @ held)
        x = A @ x + B @ us[-1]
    return Trajectory(np.array([*xs, x]), np.array(us), np.array([*etas, eta]), fired)
