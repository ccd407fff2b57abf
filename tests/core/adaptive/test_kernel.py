"""The compiled code: its groups of channels, its column statistics, and when it is compiled."""

import numpy as np
import pytest

from covwatch import Detector, warm_up
from covwatch.adaptive import kernel, noise
from tests.core.streams import normal, remembering

# More than two groups, and no multiple of a SIMD width.
WIDE = 301


def gappy(count, width):
    rows = remembering(normal(count, width), 0.8)
    rows[normal(count, width, seed=1) > 1.5] = np.nan
    rows[np.arange(count) % 3 > 0, ::10] = np.nan
    return rows


def test_a_channel_is_filtered_alike_alone_and_in_any_lane_of_any_group():
    rows, steps, models = gappy(200, WIDE), np.arange(200.0), noise.blank_models(WIDE)
    noise.fit(rows, rows, steps, models)

    def filtered(columns):
        values, own = np.ascontiguousarray(rows[:, columns]), models[columns]
        states, limits = noise.blank_states(len(own)), np.full(len(own), 3.0)
        summary = kernel.summarise(values, steps, 150, limits, own, states)
        return np.vstack([kernel.residuals(values, steps, own, states), *summary])

    alone = np.hstack([filtered([j]) for j in range(WIDE)])
    np.testing.assert_array_equal(filtered(slice(None)), alone)


def test_a_fault_in_the_last_group_is_named_however_the_rows_are_batched():
    history, rows = normal(1000, WIDE), normal(60, WIDE, seed=1)
    rows[30:, -1] += 8
    whole, by_row = Detector.fit(history).update(rows), Detector.fit(history)
    assert [by_row.update(row[None]).score[0] for row in rows] == list(whole.score)
    assert [(each.start, each.channels[0].name) for each in whole.alarms] == [(31, str(WIDE))]


@pytest.mark.parametrize("squared", [False, True])
def test_scatters_are_those_of_the_last_whole_blocks_and_of_all_values(squared):
    rows = gappy(3 * kernel.BLOCK + 7, 5)
    centred = rows ** (1 + squared) - np.nanmean(rows ** (1 + squared), axis=0)
    blocks = np.nansum(centred[7:].reshape(3, kernel.BLOCK, 5), axis=1)
    wanted = [np.square(blocks).sum(axis=0), np.nansum(np.square(centred), axis=0)]
    np.testing.assert_allclose(kernel.scatters(rows, squared), wanted)


def test_a_histogram_counts_both_ends_and_no_gap():
    values = np.array([[-kernel.CLIP], [0], [0.1], [np.nan], [kernel.CLIP]])
    assert kernel.histograms(values, 3).tolist() == [[1, 2, 1]]


@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("options", [{}, {"season": 12}])
def test_nothing_is_left_to_compile_after_the_warm_up(width, options):
    def signatures():
        return {name: len(getattr(each, "signatures", ())) for name, each in vars(kernel).items()}

    warm_up()
    before = signatures()
    rows = np.asfortranarray(gappy(2500, width))
    rows[1500:] *= 10
    detector = Detector.fit(rows[:400], **options)
    assert detector.update(rows[400:2000]).alarms
    Detector.from_bytes(detector.to_bytes()).update(rows[2000::2])
    assert signatures() == before
