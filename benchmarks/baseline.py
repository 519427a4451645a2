"""The peer: the paper's covariance-matching Step 1, as a researcher would write it in CVXPY."""

import cvxpy as cp
import numpy as np

from hwisac.model.scene import build_scene


def step1(design, benchmark):
    """One new problem a tone, SCS at its default tolerances. Returns the solvers' statuses.

    The cost is expanded so that no variable is larger than chains × chains, and power and noise
    are scaled to 1. Both make the baseline quicker than the paper's literal form.
    """
    scene = build_scene(design.scenario)
    network = design.hardware.network(design.links)[0]
    basis, triangle = np.linalg.qr(network)
    wanted = basis.conj().T @ benchmark.precoder / np.sqrt(design.scenario.tone_budget_w)
    size = network.shape[1]
    statuses = []
    for rows, goal in zip(scene.rows @ network, wanted, strict=True):
        shares = [cp.Variable((size, size), hermitian=True) for _ in range(scene.users + 1)]
        total = sum(shares)

        def focused(row, covariance):
            return cp.real(row @ covariance @ row.conj())

        limits = [share >> 0 for share in shares]
        limits.append(cp.real(cp.trace(network.conj().T @ network @ total)) <= 1)
        for k, row in enumerate(rows[scene.channels]):
            own = focused(row, shares[k])
            limits.append(own >= scene.min_sinr[k] * (focused(row, total) - own + 1))
        for row, cap in zip(rows[scene.exposures], scene.max_exposure, strict=True):
            limits.append(focused(row, total) <= cap)
        for row, floor in zip(rows[scene.grid], scene.min_illumination, strict=True):
            limits.append(focused(row, total) >= floor)
        mismatch = goal @ goal.conj().T - triangle @ total @ triangle.conj().T
        problem = cp.Problem(cp.Minimize(cp.sum_squares(mismatch)), limits)
        problem.solve(solver=cp.SCS)
        statuses.append(problem.status)
    return statuses
