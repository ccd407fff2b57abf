"""The recent noise of all channels together: the paper's increment, and the pairs.

To first order a row adds vᵀf′(F)v / k₂ to Tr f(F), where v is the row whitened by S₁. For
f = log(1 + x) the exact increment is a monotone function of that form, yᵀ(S₁ + S₂)⁻¹y. The row is
kept out of S₂, so that a wild row or an incident cannot damage the baseline.
"""

import numpy as np
from scipy.linalg import eigh

from covwatch import robust
from covwatch.adaptive import cusums, kernel
from covwatch.adaptive.kernel import CLIP, PAIR_FLOOR, PAIR_ROWS, Records
from covwatch.options import AdaptiveOptions
from covwatch.results import Array
from covwatch.shrinkage import inverse, shrunk_covariance
from covwatch.spectral.functions import formulas

_FEWEST_ROWS = 20


def taking_part(residuals: Array) -> np.ndarray:
    """The channels of the increment: those that move, and have a value in most rows."""
    seen = robust.counts(residuals)
    moves = np.fmax.reduce(residuals) - np.fmin.reduce(residuals) > 1e-3
    return np.asarray((seen >= 0.9 * seen.max()) & moves)


def covariances(rows: Array, options: AdaptiveOptions) -> tuple[Array, Array, int]:
    """S₁ and S₂, each shrunk so that it has an inverse, and k₁."""
    k1 = min(options.reference_size or len(rows) // 2, len(rows) - 2)
    first, second = (shrunk_covariance(x.T @ x, len(x))[0] for x in np.split(rows, [k1]))
    return first, second, k1


def fit_increment(
    residuals: Array, options: AdaptiveOptions, models: Records, joint: Records
) -> Array:
    """Write the increment's calibration into the models. Returns its quadratic form."""
    count, width = residuals.shape
    part = np.flatnonzero(taking_part(residuals) & (models["weights"][:, 0] > 0))
    form = np.zeros((width, width))
    models["share"] = joint["sd"] = 0
    if not len(part):
        return form
    rows = robust.filled(residuals if len(part) == width else residuals[:, part])
    scatter = rows.T @ rows
    covariance, shrinkage = shrunk_covariance(scatter, count)
    own = precision = inverse(covariance)
    if options.test_function != "log" or options.reference_size is not None:
        first, second, _ = covariances(rows, options)
        eigenvalues, axes = eigh(second, first)
        slopes = np.abs(formulas(options.test_function).derivative(eigenvalues.clip(0)))
        own = (axes * slopes) @ axes.T
    form[np.ix_(part, part)] = own
    models["share"][part] = np.vecdot(own @ scatter, own) / (count * own.diagonal()) + 1e-9
    energy = kernel.energies(form, residuals, models["share"].copy())
    energy = energy[~np.isnan(energy)]
    if len(energy) >= _FEWEST_ROWS:
        # A new row lies farther out than a row that the fit has seen. Sherman and Morrison's
        # formula leaves each out, and 3 / n allows for the estimated means and variances.
        leverage = energy * np.vdot(precision, scatter) / max(np.vdot(own, scatter), 1e-12) / count
        roots = np.cbrt(energy * (1 + 3 / count) / (1 - (1 - shrinkage) * leverage).clip(0.1))
        joint["mean"], joint["sd"] = roots.mean(), max(roots.std(), 0.01 * roots.mean())
        standard = ((roots - joint["mean"]) / joint["sd"].clip(1e-12)).clip(-CLIP, CLIP)
        joint["drifts"], joint["weights"] = cusums.fit(standard[:, None], cusums.JOINT)
    return form


def fit_pairs(residuals: Array, joint: Records) -> np.ndarray:
    """For each pair: its mean squared sum, its mean squared difference, and a weight."""
    rows, seen = kernel.directions(residuals), robust.counts(residuals)
    width, products = rows.shape[1], rows.T @ rows
    own, squares = products.diagonal(), np.square(rows, out=rows)
    if (seen == len(rows)).all():
        counts, power = np.full((width, width), float(len(rows))), np.tile(own[:, None], width)
    else:
        present = 1.0 - np.isnan(residuals)
        counts, power = present.T @ present, squares.T @ present
    lower = np.tri(width, k=-1, dtype=bool)
    count, power, product = counts[lower], (power + power.T)[lower], 2 * products[lower]
    sums, differences = (x / count.clip(1) + PAIR_FLOOR for x in (power + product, power - product))
    live = own > 1e-6
    watched = (count >= _FEWEST_ROWS) & np.outer(live, live)[lower]
    # A channel that moves only now and then gives its correlations fewer rows to go by.
    kurtosis = seen * len(rows) * robust.mean_square(squares) / (own**2 + 1e-12)
    worth = (3 / kurtosis.clip(3)) ** 0.5
    weights = watched * np.outer(worth, worth)[lower] / (4 / PAIR_ROWS + 4 / count.clip(1))
    # Pairs of correlated channels move together, and so are worth fewer independent ones.
    correlations = watched * (sums - differences) / (sums + differences)
    excess = 2 * (np.square(correlations) - watched / count.clip(1)).sum() / max(live.sum(), 1)
    joint["pairs"], joint["freedom"] = watched.sum(), watched.sum() / (1 + max(excess, 0)) ** 2
    return np.array([sums, differences, weights], np.float32)
