"""Seeded random networks, and plants from the edge of a certificate's set."""

from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

import etcnet


def random_network(seed, count, mode, *, given=True, overrides=None):
    """Unequal agents on a random graph, coupled one way or both, each with its own trigger."""
    random = np.random.default_rng(seed)
    sizes = {f"a{k}": (int(random.choice([1, 2, 2, 3])), int(random.integers(1, 3))) for k in range(count)}
    edges = [pair for pair in combinations(sizes, 2) if random.random() < 0.6]
    joined = {*edges, *((b, a) for a, b in edges)}

    def block(a, b):
        shape = sizes[a][0], sizes[b][0]
        if a == b:
            return (0.9 if given else 0.99) * np.eye(shape[0]) + 0.04 * random.normal(size=shape)
        return 0.01 * random.normal(size=shape) * ((a, b) in joined and random.random() < 0.7)

    A = np.block([[block(a, b) for b in sizes] for a in sizes])
    B = block_diag(*(0.1 * random.normal(size=size) + 0.1 * np.eye(*size) for size in sizes.values()))
    keys = {"trigger.neighbours": mode, "trigger.period": int(random.integers(1, 4))}
    for name, (n, m) in sizes.items():
        others = [b for a, b in sorted(joined) if a == name]
        lambda_ = float(random.uniform(0.05, 0.6))
        keys[f"agent.{name}.trigger"] = {
            "sigma1": float(random.choice([0, 0.01, 0.03])),
            "sigma2": {b: float(random.choice([0, 0.002, 0.01])) for b in others if sizes[b][0] == n},
            "lambda": lambda_,
            "theta": float(random.choice([1.01, 5, np.inf])) / (1 - lambda_),
            "eta0": float(random.choice([0, 0.01])),
            "periodic": bool(random.random() < 0.1),
        }
        if given:
            root = random.normal(size=(n, n))
            keys[f"agent.{name}.omega"] = root @ root.T + np.eye(n)
            keys[f"agent.{name}.K"] = {b: 0.2 * random.normal(size=(m, sizes[b][0])) for b in [name, *others]}
            keys[f"agent.{name}.floor"] = float(random.choice([0, 0, 0.01]))
    keys |= {"design.method": "given"} if given else {"data": {"samples": 240, "bursts": 8, "noise_bound": 1e-3}}
    x0 = random.normal(size=len(A))
    scenario = etcnet.build_scenario(
        sizes, plant=(A, B), graph=edges, dt=0.1, x0=x0, steps=60, overrides=keys | (overrides or {})
    )
    return scenario, A, B, x0


def boundary_plant(design, random):
    """A and B with every singular value of Υ at one, read from the certificate as a stranger would."""
    network = design.network
    plant = np.zeros((network.n, network.n + network.m))
    states, inputs = np.arange(network.n), network.n + np.arange(network.m)
    for part in design.certificate.evidence["plants"]:
        rows = np.concatenate([states[network.state_slices[name]] for name in part["agents"]])
        own_inputs = [inputs[network.input_slices[name]] for name in part["agents"]]
        columns = np.concatenate([rows, *own_inputs, *(states[network.state_slices[name]] for name in part["sees"])])
        block = np.array(part["centre"])
        if part["spread"] is not None:
            left, _, right = np.linalg.svd(random.normal(size=block.shape), full_matrices=False)
            block = block + np.array(part["spread"]) @ left @ right @ np.array(part["whitener"])
        plant[np.ix_(rows, columns)] = block
    return plant[:, : network.n], plant[:, network.n :]


def certified_function(design, trajectory):
    """V at each sample."""
    evidence, names = design.certificate.evidence, design.network.names
    looped = evidence["kind"] == "looped"
    P = block_diag(*([evidence["P"]] if looped else [group["P"] for group in evidence["groups"]]))
    z = np.linalg.solve(block_diag(*(evidence["frame"]["states"][name] for name in names)), trajectory.x.T).T
    weights = np.array([evidence["eta_weights"][name] for name in names]) * (design.period if looped else 1)
    return (np.sum(z @ P * z, axis=1) + trajectory.eta @ weights)[:: design.period]
