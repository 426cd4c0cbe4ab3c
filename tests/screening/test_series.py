"""A fault of the camera or the modulator is judged once, and its frames are named."""

import numpy as np
import pytest
import xarray as xr
from scene_cases import observe

from subnyquist import InputWarning, demodulate
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.execution import reader
from subnyquist.observation.dataset import check
from subnyquist.screening import witnesses

STATES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
STATED = np.arange(100) % 4
every_method = pytest.mark.parametrize("method", ["auto", "gaussian", "linear"])


def field(played, stated=STATED):
    """Unpolarized sky, and in a corner a star of four pixels. Only it shows the states."""
    random = np.random.default_rng(0)
    light = np.full((12, 12, len(played), 2), 100.0)
    signal = STATES[played] @ [0.05, -0.03, 0.01]
    light[-2:, :2] = 1e4 * np.stack([1 + signal, 1 - signal], axis=-1)
    variables = {
        "counts": (("y", "x", "exposure", "beam"), random.normal(light, 10)),
        "counts_error": 10.0,
        "modulation": (("step", "component"), np.insert(STATES[stated], 0, 1, axis=1)),
        "step_time": 0.01,
    }
    return xr.Dataset(variables, {"component": list("IQUV")})


@every_method
@pytest.mark.parametrize(
    "played",
    [np.delete(np.arange(101), 40) % 4, np.minimum(np.arange(100), 40) % 4],
    ids=["lost", "stuck"],
)
def test_a_fault_that_one_star_shows_spoils_every_pixel(played, method, monkeypatch):
    monkeypatch.setattr(reader, "SLAB_PIXELS", (40, 40))
    with pytest.warns(InputWarning, match="from about frame (39|40|41) on.*no pixel is usable"):
        result = demodulate(field(played), method)
    assert (result["flag"] & Flag.OUT_OF_STEP).all() and not result["usable"].any()


@every_method
def test_late_images_spoil_every_pixel(method):
    stated = np.random.default_rng(1).integers(4, size=100)
    with pytest.warns(InputWarning, match="from about frame 0 on"):
        result = demodulate(field(np.roll(stated, 1), stated), method)
    assert (result["flag"] & Flag.FRAMES_SHIFTED).all()


@every_method
def test_repeated_frames_are_named_and_left_out(method):
    seen = field(STATED)
    seen["counts"].values[:, :, 7] = seen["counts"].values[:, :, 6]
    seen["counts"].values[:, :, 80:] = seen["counts"].values[:, :, 79:80]
    with pytest.warns(InputWarning, match="repeat the one before were left out: 7, 80–99"):
        result = demodulate(seen, method)
    assert (result["flag"] & Flag.MISSING_FRAMES).all() and result["usable"].all()
    np.testing.assert_allclose(result["stokes"][-1, 0], [1e4, 500, -300, 100], atol=6)


@pytest.mark.filterwarnings("error")
def test_each_plane_of_a_scan_is_a_series_of_its_own():
    sound, lost = field(STATED), field(np.delete(np.arange(101), 40) % 4)
    assert demodulate(sound)["usable"].all()
    scan = xr.concat([sound, lost], "wavelength", data_vars=["counts"])
    with pytest.warns(InputWarning):
        assert demodulate(scan)["usable"].mean(["y", "x"]).values.tolist() == [1, 0]


@pytest.mark.parametrize("fault", ["lost", "stuck"])
@pytest.mark.parametrize(("frames", "place"), [(8, 4), (8, 6), (16, 3), (16, 14), (100, 98)])
def test_a_fault_shows_in_a_short_burst_and_near_the_ends(frames, place, fault):
    time = np.arange(frames)
    played = time + (time >= place) if fault == "lost" else np.minimum(time, place - 1)
    with pytest.warns(InputWarning, match="no pixel is usable"):
        assert not demodulate(field(played % 4, time % 4))["usable"].any()


@pytest.mark.parametrize("frames", [8, 16])
@pytest.mark.parametrize("settings", [{"motion": 0.5}, {"r0": 0.06, "ao_modes": 0}, {"snr": 3}])
def test_a_burst_in_bad_seeing_is_not_out_of_step(frames, settings):
    seen = observe(duration=frames / 100, trials=10, region="56:64,80:88", **settings)
    assert not (demodulate(seen, "linear")["flag"] & Flag.OUT_OF_STEP).any()


def test_the_field_shows_a_ceiling_that_one_cycle_of_one_pixel_cannot():
    seen = observe(duration=0.04, snr=1e3)
    counts = (3000 * seen["counts"]).round()
    level = counts.quantile(0.9).round().item()
    result = demodulate(seen.assign(counts=counts.clip(max=level), counts_error=3.0))
    clipped = (counts >= level).any(["exposure", "beam"])
    assert ((result["flag"] & Flag.SATURATED > 0) == clipped).all()


@pytest.mark.parametrize("second_level", [1.3, np.inf])
def test_each_camera_has_a_ceiling_of_its_own(second_level):
    seen = observe(duration=0.04, snr=1e3)
    counts = (3000 * seen["counts"] * xr.DataArray([1, 1.3], dims="beam")).round()
    level = counts.isel(beam=0).quantile(0.9).item() * xr.DataArray([1, second_level], dims="beam")
    result = demodulate(seen.assign(counts=np.minimum(counts, level.round()), counts_error=3.0))
    clipped = (counts >= level.round()).any(["exposure", "beam"])
    assert ((result["flag"] & Flag.SATURATED > 0) == clipped).all()


def test_cosmic_rays_do_not_take_the_places_of_the_brightest_witnesses():
    counts = np.random.default_rng(0).normal(100, 1, (2000, 8, 2))
    counts[: witnesses.WITNESSES] += 100
    counts[-30:, 3, 0] = 1e4
    seen = check(field(STATED[:8], STATED[:8]))
    channels = Channels(seen.rows, seen.timing)
    assert set(range(witnesses.WITNESSES)) <= set(witnesses.chosen(channels, counts)[0])


@pytest.mark.parametrize("frames", [4, 8, 24])
def test_one_repeated_frame_of_a_short_burst_is_found_by_all_the_pixels_together(frames):
    seen = observe(0, duration=frames / 100, region="56:64,80:88")
    seen["counts"].values[:, :, 2] = seen["counts"].values[:, :, 1]
    with pytest.warns(InputWarning, match="left out: 2, counted"):
        result = demodulate(seen)
    sigmas = abs(result["stokes"] - seen["true_stokes"]) / result["stokes_error"]
    assert (result["usable"] == (frames > 4)).all()
    assert not (sigmas[..., 1:] > 4).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frames", [4, 8])
@pytest.mark.parametrize("polarization", [(0.05, 0, 0), (0.02, 0.02, 0.02)])
def test_states_that_give_the_same_light_are_no_copies_in_an_image_with_no_noise(
    frames, polarization
):
    seen = field(STATED[:frames], STATED[:frames])
    signal = STATES[STATED[:frames]] @ polarization
    image = np.random.default_rng(0).uniform(9e3, 1e4, (12, 12, 1, 1))
    seen["counts"].values[:] = image * np.stack([1 + signal, 1 - signal], axis=-1)
    assert demodulate(seen, "linear")["usable"].all()


@pytest.mark.parametrize("lost", [1, 2])
@pytest.mark.parametrize(
    ("kind", "frames", "place"),
    [
        ("random", 10, 5),
        ("random", 16, 10),
        ("random", 100, 96),
        ("cycle", 18, 16),
        ("cycle", 10, 7),
    ],
)
def test_a_lost_frame_shows_although_the_states_do_not_start_again(kind, frames, place, lost):
    """The last frames then had states that come after the stated ones, and not the first ones."""
    sequence = np.arange(frames + lost) % 4
    if kind == "random":
        sequence = np.random.default_rng(3).permutation(sequence)
    played = np.delete(sequence, range(place, place + lost))
    with pytest.warns(InputWarning, match="no pixel is usable"):
        assert not demodulate(field(played, sequence[:frames]))["usable"].any()
    assert demodulate(field(played, played))["usable"].all()


@pytest.mark.parametrize("pixels", [{}, {"y": -1, "x": 0}], ids=["field", "one pixel"])
@pytest.mark.parametrize(("place", "sound_windows"), [(30, 1), (40, 2)])
@pytest.mark.filterwarnings("ignore:from about frame")
def test_a_lost_frame_spoils_all_the_later_windows(pixels, place, sound_windows):
    """Each of those alone fits the stated cycle, with Q, U and V mixed up."""
    seen = field(np.delete(np.arange(101), place) % 4).isel(pixels)
    usable = demodulate(seen, window=0.2)["usable"]
    assert usable[:sound_windows].all()
    assert not usable[sound_windows:].any()


def test_a_repeated_frame_is_left_out_of_its_own_window():
    seen = field(STATED)
    seen["counts"].values[:, :, 40] = seen["counts"].values[:, :, 39]
    with pytest.warns(InputWarning, match="left out: 40, counted"):
        flag = demodulate(seen, window=0.2)["flag"]
    assert (flag & Flag.MISSING_FRAMES).mean(["y", "x"]).values.tolist() == [0, 0, 1, 0, 0]


@pytest.mark.parametrize("width", [2, 8])
def test_the_ceiling_is_found_before_the_pixels_are_binned(width):
    seen = observe(duration=0.04, snr=1e3, region="48:80,72:104")
    counts = (3000 * seen["counts"]).round()
    level = counts.quantile(0.9).round().item()
    seen = seen.assign(counts=counts.clip(max=level), counts_error=3.0)
    told = demodulate(seen, bin=width, saturation=level)
    assert (told["flag"] & Flag.SATURATED).any()
    xr.testing.assert_equal(demodulate(seen, bin=width), told)


def with_defects(seen):
    """Thirty hot pixels, whose first beam jumps between two levels at random."""
    jumps = np.random.default_rng(2).random((5, 6, seen.sizes["exposure"])) < 0.05
    seen["counts"].values[:10:2, ::2, :, 0] += 3e4 * (jumps.cumsum(axis=-1) % 2)
    return seen


def test_hot_pixels_do_not_hide_a_lost_frame():
    seen = with_defects(field(np.delete(np.arange(101), 40) % 4))
    with pytest.warns(InputWarning, match="from about frame (39|40|41) on"):
        assert not demodulate(seen, "linear")["usable"].any()


@pytest.mark.filterwarnings("error")
def test_hot_pixels_do_not_condemn_a_sound_series():
    assert demodulate(with_defects(field(STATED)), "linear")["usable"][-2:, :2].all()


def test_a_lost_frame_shows_although_the_first_frames_are_missing():
    seen = field(np.delete(np.arange(101), 60) % 4)
    seen["counts"].values[:, :, :20] = np.nan
    with pytest.warns(InputWarning, match="from about frame (59|60|61) on"):
        assert not demodulate(seen, "linear")["usable"].any()


RANDOM = np.random.default_rng(1).integers(4, size=120)


@pytest.mark.parametrize(("place", "lost"), [(0, 3), (60, 3), (60, 10)])
def test_several_random_states_that_were_lost_at_once_show(place, lost):
    played = np.delete(RANDOM, range(place, place + lost))[:100]
    with pytest.warns(InputWarning, match="no pixel is usable"):
        usable = demodulate(field(played, RANDOM[:100]), "linear", window=0.25)["usable"]
    assert usable[: place // 25].all() and not usable[place // 25 :].any()


@pytest.mark.parametrize("frames", [12, 100])
@pytest.mark.parametrize("fault", [[0, 0, 2], [0, 2, 1]], ids=["late once", "swapped"])
def test_a_single_frame_in_a_wrong_state_is_named(frames, fault):
    played = STATED[:frames].copy()
    start = frames // 8 * 4
    played[start : start + 3] = fault
    with pytest.warns(InputWarning, match=f"from about frame {start + 1} on"):
        assert not demodulate(field(played, STATED[:frames]), "linear")["usable"].any()


def test_the_table_of_another_run_is_not_taken_for_unpolarized_light():
    other = np.random.default_rng(2).integers(4, size=100)
    with pytest.warns(InputWarning, match="from about frame 0 on"):
        assert not demodulate(field(other, RANDOM[:100]), "linear")["usable"].any()


@pytest.mark.filterwarnings("error")
def test_unpolarized_light_is_not_taken_for_a_wrong_table():
    seen = field(STATED[:12], STATED[:12]).isel(y=[0] * 100, x=[0] * 100)
    seen["counts"].values[:] = np.random.default_rng(0).normal(1e4, 10, seen["counts"].shape)
    assert demodulate(seen, "linear")["usable"].mean() > 0.99


@pytest.mark.parametrize(("frames", "place"), [(8, 4), (24, 5), (64, 30)])
def test_a_lone_polarized_star_among_many_is_no_defect(frames, place):
    played = np.delete(np.arange(frames + 1), place) % 4
    seen = field(played, STATED[:frames]).isel(x=0, y=[0] * 20 + [-1] + [1] * 19)
    with pytest.warns(InputWarning, match="no pixel is usable"):
        assert not demodulate(seen.rename(y="star"), "linear")["usable"].any()


@pytest.mark.filterwarnings("error")
def test_a_polarization_that_swings_about_zero_is_no_wrong_table():
    time = np.arange(200)
    seen = field(time % 4, time % 4)
    star = seen["counts"].values[-2:, :2]
    star[:] = 1e4 + (star - 1e4) * np.sin(2 * np.pi * time / 200)[:, None]
    assert demodulate(seen, "linear", window=0.2)["usable"].mean() > 0.9
