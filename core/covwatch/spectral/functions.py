"""The test functions: how each one's differences and null moments are computed."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from covwatch.results import Array
from covwatch.spectral import moments, traces
from covwatch.spectral.analytic import AnalyticFunction
from covwatch.spectral.differences import Differences
from covwatch.spectral.logdet import LogDifferences, log_batches


class Formulas(NamedTuple):
    differences: Callable[[Array, int, int], Differences]
    moments: Callable[[moments.Sizes], tuple[Array, Array]]
    derivative: Callable[[Array], Array]
    # The same as `differences`, from the scatter in place of its eigenvalues.
    batches: Callable[[Array, int, int], Differences] | None = None


NAMED = {
    "log": Formulas(LogDifferences, moments.log, lambda x: 1 / (1 + x), log_batches),
    "linear": Formulas(traces.LinearDifferences, moments.linear, lambda x: 1 + 0 * x),
    "mix": Formulas(traces.MixDifferences, moments.mix, lambda x: 1 + 1 / (1 + x)),
    "square": Formulas(traces.SquareDifferences, moments.square, lambda x: 2 * x),
}


def formulas(function: str | AnalyticFunction) -> Formulas:
    if isinstance(function, str):
        return NAMED[function]
    differences = partial(traces.EigenvalueDifferences, function.value)
    return Formulas(differences, function.moments, function.derivative)
