"""The cost of one step of each model beside its peers: ``python -m benchmarks.speed_models``.

A step is a forecast and then an update, at order 1, with one BLAS thread. Every contender takes the same
dicts of simulated returns, except the numpy loop, filterpy and statsmodels, which are handed ready-made
arrays. The contenders take turns in rounds, so that they share any disturbance, and the figures are medians
of rounds.
"""

import itertools
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from filterpy.kalman import KalmanFilter
from river import covariance, linear_model
from statsmodels.tsa.api import VAR
from threadpoolctl import threadpool_limits

import tvvar_stream
from benchmarks.common import print_table

SIZES = (8, 32, 100)
GROWTH_SIZES = (2, 8, 32, 100, 300, 1000)
TVVAR_TARGETS = {8: 20, 32: 50, 100: 100}
AUTO_TARGET = 8
LEARN_MANY_TARGET = 25
MAIN_PEER = "river Bayesian + EWA"
DELTA, BETA = 0.995, 0.98
ROWS, ROUNDS, ROUND_SECONDS = 2000, 9, 0.05

# Each contender is a generator that takes one step whenever it is advanced.
Steps = Iterator[None]


def returns(series: int, rows: int = ROWS) -> np.ndarray:
    generator = np.random.default_rng(series)
    return generator.standard_normal((rows, series)) + 0.5 * generator.standard_normal((rows, 1))


def as_dicts(data: np.ndarray) -> list[dict[str, float]]:
    names = [f"S{place:04}" for place in range(data.shape[1])]
    return [dict(zip(names, row, strict=True)) for row in data.tolist()]


def ours(model, data: np.ndarray) -> Steps:
    for y in itertools.cycle(as_dicts(data)):
        model.predict_one({})
        model.learn_one({}, y)
        yield


def river_regressions(make: Callable, data: np.ndarray) -> Steps:
    rows = as_dicts(data)
    regressions = {name: make() for name in rows[0]}
    errors = covariance.EwaCovariance(fading_factor=1 - BETA)
    for x, y in itertools.cycle(zip(({"const": 1.0} | row for row in rows), rows[1:], strict=False)):
        means = {name: regression.predict_one(x) for name, regression in regressions.items()}
        for name, regression in regressions.items():
            regression.learn_one(x, y[name])
        errors.update({name: y[name] - mean for name, mean in means.items()})
        yield


def with_regressors(data: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return itertools.cycle(zip(np.column_stack([np.ones(len(data)), data]), data[1:], strict=False))


def numpy_loop(data: np.ndarray) -> Steps:
    """The paper's equations and nothing else: no checks, guards or density."""
    p, n = data.shape[1], 1 / (1 - BETA)
    k = (n + p - 1) / (n + p - 2)
    m, P, S, F = np.zeros((p + 1, p)), 1000 * np.eye(p + 1), np.eye(p), np.ones(p + 1)
    for y in itertools.cycle(data):
        R = P / DELTA
        RF = R @ F
        Q = 1 + F @ RF
        e = y - F @ m
        K = RF / Q
        m = m + np.outer(K, e)
        P = R - Q * np.outer(K, K)
        S = S / k + np.outer(e, e) / Q
        F = np.concatenate([[1.0], y])
        yield


def filterpy_filters(data: np.ndarray) -> Steps:
    """One fading-memory Kalman filter for each equation, and an exponentially weighted covariance."""
    series = data.shape[1]
    filters = [KalmanFilter(dim_x=series + 1, dim_z=1) for _ in range(series)]
    for each in filters:
        each.alpha, each.Q = DELTA**-0.5, np.zeros((series + 1, series + 1))
    noise, errors = np.eye(series), np.empty(series)
    for regressors, y in with_regressors(data):
        for place, each in enumerate(filters):
            each.predict()
            each.update(y[place], H=regressors[None])
            errors[place] = each.y.item()
        noise = BETA * noise + (1 - BETA) * np.outer(errors, errors)
        yield


def rolling_var(data: np.ndarray, window: int = 250) -> Steps:
    for start in itertools.cycle(range(len(data) - window)):
        rows = data[start : start + window]
        VAR(rows).fit(1).forecast(rows[-1:], 1)
        yield


def contenders(data: np.ndarray) -> dict[str, Steps]:
    return {
        "TVVAR": ours(tvvar_stream.TVVAR(1, DELTA, BETA), data),
        "AutoTVVAR": ours(tvvar_stream.AutoTVVAR(), data),
        MAIN_PEER: river_regressions(linear_model.BayesianLinearRegression, data),
        "river SGD + EWA": river_regressions(linear_model.LinearRegression, data),
        "numpy loop": numpy_loop(data),
        "filterpy": filterpy_filters(data),
        "rolling statsmodels VAR": rolling_var(data),
    }


def seconds(steps: Steps, count: int) -> float:
    start = time.process_time()
    for _ in itertools.islice(steps, count):
        pass
    return time.process_time() - start


def microseconds(field: Mapping[str, Steps]) -> dict[str, float]:
    """The median processor time of a step. Finding how many steps fill a round also warms each one up."""
    counts = dict.fromkeys(field, 2)
    for name, steps in field.items():
        seconds(steps, 3)
        while seconds(steps, counts[name]) < ROUND_SECONDS:
            counts[name] *= 2
    rounds = [{name: seconds(field[name], counts[name]) for name in field} for _ in range(ROUNDS)]
    return {name: 1e6 * statistics.median(each[name] for each in rounds) / counts[name] for name in field}


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def compare_steps() -> list[str]:
    times = {size: microseconds(contenders(returns(size))) for size in SIZES}
    rows = [[name, *(figure(times[size][name]) for size in SIZES)] for name in times[SIZES[0]]]
    missed = []
    for model, targets in (("TVVAR", TVVAR_TARGETS), ("AutoTVVAR", dict.fromkeys(SIZES, AUTO_TARGET))):
        ratios = {size: times[size][MAIN_PEER] / times[size][model] for size in SIZES}
        cells = (f"{figure(ratios[size])} (target {targets[size]})" for size in SIZES)
        rows.append([f"{MAIN_PEER} ÷ {model}", *cells])
        missed += [f"{model} at {size} series" for size in SIZES if ratios[size] < targets[size]]
    for size, row in times.items():
        peers = row.keys() - {"TVVAR", "AutoTVVAR"}
        missed += [f"TVVAR against {peer} at {size} series" for peer in peers if row[peer] <= row["TVVAR"]]
    print_table(["µs a step", *(f"{size} series" for size in SIZES)], rows)
    return missed


def blocks(model, data: np.ndarray) -> Steps:
    while True:
        model.learn_many(None, data)
        yield


def compare_learn_many() -> list[str]:
    data = returns(8, 10_000)
    batch = {
        "TVVAR.learn_many": blocks(tvvar_stream.TVVAR(1, DELTA, BETA), data),
        "AutoTVVAR.learn_many": blocks(tvvar_stream.AutoTVVAR(), data),
    }
    times = microseconds(batch | {"numpy loop": numpy_loop(data)})
    times |= {name: times[name] / len(data) for name in batch}
    rows = [[name, figure(cost), figure(times["numpy loop"] / cost)] for name, cost in times.items()]
    print_table(["8 series", "µs a row", f"numpy loop ÷ this (target {LEARN_MANY_TARGET} for TVVAR)"], rows)
    return ["TVVAR.learn_many"] if times["numpy loop"] / times["TVVAR.learn_many"] < LEARN_MANY_TARGET else []


def report_growth() -> None:
    rows = []
    for size in GROWTH_SIZES:
        field = contenders(returns(size))
        field = {name: field[name] for name in ("TVVAR", "AutoTVVAR", "numpy loop")}
        for steps in field.values():
            seconds(steps, 30)
        rows.append([f"{size:,}", *map(figure, microseconds(field).values())])
    print_table(["series", "TVVAR, µs a step", "AutoTVVAR", "numpy loop"], rows)


def main() -> int:
    """Print the tables. The status is 1 if a target was missed."""
    with threadpool_limits(1):
        missed = compare_steps() + compare_learn_many()
        report_growth()
    for target in missed:
        print(f"Missed the target for {target}", file=sys.stderr)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
