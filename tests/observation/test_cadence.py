"""Stamps that jitter show just the frames that were lost."""

import numpy as np
import pytest

from subnyquist.observation.cadence import place

FRAMES = np.arange(200)
CLOCKS = {
    "stamps off by 0.3 frame": lambda random: FRAMES + random.uniform(-0.3, 0.3, 200),
    "normal jitter": lambda random: FRAMES + random.normal(0, 0.08, 200),
    "intervals that jitter": lambda random: np.cumsum(random.normal(1, 0.06, 200)),
    "rounded": lambda random: np.round(3.3 * FRAMES + random.random()) / 3.3,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_lost_frames_are_placed(clock):
    misplaced = 0
    for seed in range(200):
        random = np.random.default_rng(seed)
        kept = np.setdiff1d(FRAMES, [*random.integers(1, 199, 6), 100, 101, 102])
        slots, period = place(0.025 * CLOCKS[clock](random)[kept])
        misplaced += not np.array_equal(slots, kept)
        assert period == pytest.approx(0.025, rel=0.03)
    assert misplaced <= (2 if "0.3" in clock else 0)


@pytest.mark.parametrize("every", [3, 4, 5, 10])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_frames_lost_in_a_pattern(every, jitter):
    kept = FRAMES[FRAMES % every != 1]
    slots, _ = place(kept + np.random.default_rng(0).uniform(-jitter, jitter, len(kept)))
    np.testing.assert_array_equal(slots, kept)


@pytest.mark.parametrize("kept", [[0, 1], [0, 1, 3], [0, 2, 3, 4], [0, 1, 2, 40, 41, 42]])
def test_short_series(kept):
    slots, period = place(0.5 * np.array(kept))
    assert (slots.tolist(), period) == (kept, 0.5)


def test_a_late_stamp_is_no_gap():
    np.testing.assert_array_equal(place(FRAMES + 0.7 * (FRAMES == 50))[0], FRAMES)
