"""Simulated data and the paper's settings, for the tests of evaluation."""

import numpy as np

from tests.shared_data import real_data
from tvvar_stream import TVVAR

MIXING = np.array([[1.0, 0.0, 0.0], [0.6, 0.8, 0.0], [-0.3, 0.2, 0.9]])


def paper_model(order=2, delta=0.98, beta=0.9):
    return TVVAR(order, delta, beta, prior_variance=1000.0, prior_scale=1.0)


def ibm_rows():
    return np.loadtxt(real_data("series/ibm_sp500.csv"), delimiter=",", skiprows=1, usecols=(1, 2))


def simulate_var(lag_matrices, rows, seed):
    values = np.random.default_rng(seed).standard_normal((rows + 200, 3)) @ MIXING.T
    for t in range(len(lag_matrices), len(values)):
        for lag, matrix in enumerate(lag_matrices, 1):
            values[t] += matrix @ values[t - lag]
    return values[200:]


def var_of_order(order, rows, seed):
    """Three series whose last lag matters, moderately."""
    last = np.array([[-0.25, 0.1, 0.0], [0.0, 0.25, 0.1], [0.1, 0.0, -0.2]])
    return simulate_var([0.2 * np.eye(3)] * (order - 1) + [last] if order else [], rows, seed)


def stream(rows):
    return [({}, dict(zip("ABC", row, strict=False))) for row in rows.tolist()]
