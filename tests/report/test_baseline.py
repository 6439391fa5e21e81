import numpy as np
import pytest
from scipy import stats

from tests.report.runs import noise
from tvvar_stream.report.baseline import DECAYS, DOFS, Baseline


def scores_of(rows, values=False):
    baseline = Baseline(values)
    baseline.rearrange([], list(range(rows.shape[1])))
    return baseline.run(rows, np.ones(rows.shape))[0]


def plain_score(past, row, decay, dof):
    size = len(row)
    if len(past):
        weights = decay ** np.arange(len(past))[::-1]
        cov = (past.T * weights) @ past / weights.sum()
        shrinkage = size**3 / (size**3 + min(len(past), 2 / (1 - decay)) ** 3)
        cov = (1 - shrinkage) * cov + shrinkage * np.diag(cov.diagonal())
    else:
        cov = np.eye(size)
    return stats.multivariate_t(np.zeros(size), cov * (dof - 2) / dof, dof).logpdf(row)


def test_each_bar_is_scored_by_the_candidate_that_led_before_it():
    rows, merit, expected = noise(80), np.zeros(len(DECAYS) * len(DOFS)), []
    for bar, row in enumerate(rows):
        scores = np.array([plain_score(rows[:bar], row, decay, dof) for decay in DECAYS for dof in DOFS])
        expected.append(scores[merit.argmax()])
        merit = 0.998 * merit + scores
    assert scores_of(rows) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("size", [3, 40])
def test_it_is_no_straw_man_beside_the_true_distribution(size):
    truth = stats.multivariate_t(np.zeros(size), (np.eye(size) + 1) * 1e-4, 6, seed=0)
    rows = truth.rvs(2000)
    assert 0 < (truth.logpdf(rows) - scores_of(rows))[1000:].mean() / size < 0.03


def test_for_levels_it_follows_the_last_value():
    steps = noise(600)
    assert scores_of(100 + steps.cumsum(axis=0), values=True)[50:] == pytest.approx(
        scores_of(steps)[50:], abs=0.5
    )


def test_flat_duplicated_and_missing_series_keep_it_finite():
    rows = noise(3000, 5)
    rows[:, 0], rows[100:2900, 1], rows[:, 2], rows[:500, 4], rows[700] = 0, 0, rows[:, 3], np.nan, np.nan
    assert np.flatnonzero(~np.isfinite(scores_of(rows))).tolist() == [700]
