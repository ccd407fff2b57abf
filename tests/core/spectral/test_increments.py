"""The fast path against the definition."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from covwatch import AnalyticFunction, Detector, OptionError, StateError
from covwatch.spectral.fisher import FisherMatrix
from covwatch.spectral.functions import NAMED
from covwatch.spectral.moments import Sizes
from tests.core.streams import mixed, normal

WRITTEN_OUT = {
    "linear": AnalyticFunction(lambda x: x, np.ones_like, np.zeros_like),
    "log": AnalyticFunction(np.log1p, lambda x: 1 / (1 + x), lambda x: -((1 + x) ** -2)),
    "mix": AnalyticFunction(
        lambda x: x + np.log1p(x), lambda x: (2 + x) / (1 + x), lambda x: -((1 + x) ** -2)
    ),
    "square": AnalyticFunction(np.square, lambda x: 2 * x, lambda x: np.full_like(x, 2)),
}


def by_definition(rows, k1, size, function, nu4):
    first, counts = rows[:k1].T @ rows[:k1] / k1, np.arange(size - k1, len(rows) - k1 + 1)
    seconds = (rows[k1 : k1 + k2].T @ rows[k1 : k1 + k2] / k2 for k2 in counts)
    traces = [function.value(eigvalsh(second, first)).sum() for second in seconds]
    mean, variance = function.moments(Sizes(rows.shape[1], k1, counts[:-1].astype(float), nu4))
    return (np.diff(traces) - mean) / np.sqrt(variance)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize(
    ("width", "k1", "k2"), [(1, 20, 2), (12, 15, 15), (20, 60, 3), (20, 40, 400)]
)
@pytest.mark.parametrize("factor", [0.01, 1.5, 100])
def test_increments_match_the_definition(name, width, k1, k2, factor):
    rows, size = mixed(k1 + k2 + 150, width), k1 + k2
    rows[-60:] *= factor
    options = {"reference_size": k1, "test_function": name, "nu4": 4, "center": False}
    got = Detector.fit(rows[:size], method="paper", **options).update(rows[size:]).increments
    wanted = by_definition(rows, k1, size, WRITTEN_OUT[name], 4)
    np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("name", NAMED)
def test_closed_forms_equal_the_integrals(name):
    sizes = Sizes(50, 80, np.array([5, 49, 50, 51, 80, 1e3, 1e6]), 5.0)
    closed, integrated = NAMED[name].moments(sizes), WRITTEN_OUT[name].moments(sizes)
    np.testing.assert_allclose(closed[1], integrated[1], rtol=1e-8)
    np.testing.assert_allclose((closed[0] - integrated[0]) / np.sqrt(closed[1]), 0, atol=1e-8)


def test_any_analytic_function_gives_standardised_increments():
    root = AnalyticFunction(
        lambda x: np.sqrt(1 + x), lambda x: (1 + x) ** -0.5 / 2, lambda x: -((1 + x) ** -1.5) / 4
    )
    detector = Detector.fit(normal(200, 30), method="paper", test_function=root, nu4=3)
    increments = detector.update(normal(600, 30, 1)).increments
    assert abs(increments.mean()) < 0.15
    assert 0.85 < increments.std() < 1.15
    with pytest.raises(StateError, match="custom test_function"):
        Detector.from_bytes(detector.to_bytes())
    assert Detector.from_bytes(detector.to_bytes(), test_function=root).status == detector.status


def test_a_wrong_derivative_is_refused():
    with pytest.raises(OptionError, match="derivative does not match"):
        AnalyticFunction(np.square, lambda x: x, np.ones_like)


def test_nothing_drifts_over_a_long_stream():
    rows = mixed(200_100, 4)
    options = {"method": "paper", "reference_size": 50, "nu4": 3, "center": False}
    aged = Detector.fit(rows[:100], **options)
    aged.replay(rows[100:-200])
    fresh = Detector.fit(rows[:-200], **options)
    difference = aged.update(rows[-200:]).increments - fresh.update(rows[-200:]).increments
    assert np.abs(difference).max() < 1e-7


def test_increments_keep_their_digits_after_a_billion_rows():
    # With F = I and so many rows, the increment tends to the standardised squared length.
    width, count = 20, 10**9
    fisher = FisherMatrix(
        NAMED["log"], 3, 10**12, np.eye(width), np.full(width, 1.0 * count), count
    )
    rows = normal(50, width)
    wanted = (np.square(rows).sum(axis=1) - width) / np.sqrt(2 * width)
    np.testing.assert_allclose(fisher.add(rows), wanted, atol=1e-6)


@pytest.mark.parametrize("count", [60, 10**4, 10**9])
def test_a_whole_block_gives_what_its_rows_give_one_by_one(count):
    spectrum = count * np.geomspace(0.1, 10, 20)
    whole, single = (FisherMatrix(NAMED["log"], 3, 50, np.eye(20), spectrum, count) for _ in "12")
    for seed in range(3):
        rows = normal(whole.room, 20, seed)
        wanted = [single.add_one(row) for row in rows]
        np.testing.assert_allclose(whole.add(rows), wanted, atol=1e-11 + 1e-15 * count, rtol=0)
    np.testing.assert_allclose(whole.matrices(), single.matrices(), atol=1e-12)


@pytest.mark.parametrize("width", [20, 210])
def test_long_batches_short_ones_and_a_save_between_them_give_the_same(width):
    history, rows = np.split(mixed(3 * width + 900, width), [3 * width])
    single, split = (Detector.fit(history, method="paper") for _ in "12")
    wanted = np.concatenate([single.update(row).increments for row in rows])
    found = []
    for turn, part in enumerate(np.split(rows, [230, 260, 261, 420, 425, 650, 690, 899])):
        found.append(split.update(part).increments)
        if turn == 5:
            split = Detector.from_bytes(split.to_bytes())
    np.testing.assert_allclose(np.concatenate(found), wanted, atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", NAMED)
def test_violent_rows_alarm_and_stay_finite(name):
    rows = normal(300, 10, 1)
    rows[100:] *= 1e10
    update = Detector.fit(normal(80, 10), method="paper", test_function=name).update(rows)
    assert np.isfinite(update.score).all()
    assert update.alarms[0].step <= 101
