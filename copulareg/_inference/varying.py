"""Coefficients that change with the covariates only as far as the data show that they do."""

from collections.abc import Sequence

import numpy as np

from copulareg._arrays import Array, blocks


def varying_coefficients(
    g: Array, target: Array, covariate_functions: Sequence[Array], weights: Array
) -> Array:
    """Solve E[g g' | x] a(x) = E[target | x], and return a at each row.

    `g`, `target` and a have shape (k, n). Each of `covariate_functions` has orthonormal columns for
    one covariate. First a is constant. A covariate's F ratio is then the square of the residuals'
    sums along its columns, over what chance gives. A ridge shrinks its coefficients by James and
    Stein's factor 1 - 1 / F, and it is left out if F is at most 1.
    """
    k, n = g.shape
    gram = (g * weights) @ g.T
    constant = np.linalg.lstsq(gram, target @ weights, rcond=1e-7)[0]
    residuals = target - g * (constant @ g)
    kept, ridges = [np.ones((n, 1))], [np.zeros(1)]
    for columns in covariate_functions:
        by_chance = weights @ (np.einsum("ij,ij->i", columns, columns) * (residuals**2).sum(axis=0))
        f_ratio = np.sum(((residuals * weights) @ columns) ** 2) / max(by_chance, 1e-300)
        if f_ratio > 1:
            kept.append(columns)
            ridges.append(np.full(columns.shape[1], 1 / (f_ratio - 1)))
    if len(kept) == 1:
        return np.broadcast_to(constant[:, None], g.shape)
    regressors = np.hstack(kept)
    normal = np.kron(gram, np.diag(np.concatenate(ridges)))
    for rows in blocks(n):
        products = (g[:, None, rows] * regressors[rows].T).reshape(len(normal), -1)
        normal += (products * weights[rows]) @ products.T
    moment = ((target * weights) @ regressors).ravel()
    return np.linalg.lstsq(normal, moment, rcond=1e-7)[0].reshape(k, -1) @ regressors.T
