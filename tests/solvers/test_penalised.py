import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from copulareg._curves.penalised import tune
from copulareg._matrices import penalised_inverse


@pytest.mark.parametrize("information", [[[2, 1], [1, 3]], [[1, 4], [4, 1]]])
def test_the_inverse_of_a_definite_or_an_indefinite_matrix(information):
    information, precision = np.array(information, float), np.array([0, 0.5])
    product = penalised_inverse(information, precision) @ (information + np.diag(precision))
    assert product == pytest.approx(np.eye(2), abs=1e-11)


@pytest.mark.parametrize("sizes", [(8,), (90,), (50, 1, 40)])
def test_tuning_maximises_the_restricted_likelihood_whatever_the_blocks(sizes):
    rng = np.random.default_rng(0)
    roots = [rng.normal(size=(3 * size, size)) for size in sizes]
    information = block_diag(*(root.T @ root for root in roots))
    penalty = rng.uniform(1, 5, sum(sizes))
    score = information @ rng.normal(0, 0.5, sum(sizes))

    def loss(log_multiplier):
        precision = np.exp(log_multiplier) * penalty
        whole = information + np.diag(precision)
        fit = score @ np.linalg.solve(whole, score)
        return np.linalg.slogdet(whole)[1] - np.log(precision).sum() - fit

    expected = np.exp(minimize_scalar(loss, bounds=(-5, 5), method="bounded").x)
    assert tune(information, score, 1.0, [penalty]) == pytest.approx([expected], rel=1e-3)
