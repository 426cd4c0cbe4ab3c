import numpy as np
import pytest
from scipy import signal

from subnyquist import InputError, simulate
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.seeing import Recording, realise
from subnyquist.physics.spectrum import TabulatedSpectrum, autocovariance, lites, step_power
from subnyquist.physics.timing import Timing


def draw(source=lites, trials=range(300), **options):
    return realise(source, 1000, 1e-3, seed=0, trials=trials, **options)


@pytest.mark.parametrize("from_table", [False, True])
def test_the_spectrum_is_that_of_the_lites_table(shared, from_table):
    path = shared("lites1987_spectrum.csv")
    table = np.genfromtxt(
        [line for line in path.read_text().splitlines() if line[0].isdigit()], delimiter=","
    )
    drawn = draw(read_seeing(path) if from_table else lites)
    frequency, power = signal.periodogram((drawn.series / drawn.stretch[..., None])[:, 0], 1e3)
    known = table[(table[:, 0] >= 1) & (table[:, 0] < 499)]
    gap = np.interp(known[:, 0], frequency[1:], np.log10(power.mean(axis=0)[1:])) - known[:, 1]
    # The fit is good to 0.11 dex, and 300 periodograms scatter by 0.025.
    assert np.abs(gap - gap.mean()).max() < 0.11 + 3 * 0.025


@pytest.mark.parametrize("periodic", [True, False])
def test_seeing_has_zero_mean_and_unit_variance(periodic):
    series = draw(trials=range(5), axes=2, periodic=periodic).series
    np.testing.assert_allclose(series.mean(axis=-1), 0, atol=1e-12)
    np.testing.assert_allclose(series.std(axis=-1), 1)


def flicker(series, step_time=1e-3):
    """The rms change from one 10 ms to the next."""
    means = series.reshape(*series.shape[:-1], -1, round(0.01 / step_time)).mean(axis=-1)
    return np.sqrt(np.mean(np.diff(means) ** 2))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("steps", "step_time"), [(250, 1e-3), (4000, 1e-3), (400, 1e-2)])
def test_the_air_does_not_depend_on_the_duration(periodic, steps, step_time):
    other = realise(lites, steps, step_time, seed=0, trials=range(300), periodic=periodic).series
    expected = flicker(draw(periodic=periodic).series)
    assert flicker(other, step_time) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("steps", [250, 4000])
def test_nor_does_that_of_a_recording(steps):
    recording = Recording(realise(lites, 400_000, 1e-3, seed=1, trials=[0]).series[0], 1e-3)
    other = realise(recording, steps, 1e-3, seed=0, trials=range(300)).series
    assert flicker(other) == pytest.approx(flicker(draw(recording).series), rel=0.08)


@pytest.mark.parametrize("light", [{}, {"scene": "sunspot", "region": "60:62,80:82"}])
def test_simulate_gives_the_same_flicker_for_any_duration(light):
    def measured(duration):
        seen = simulate(scheme="four_state", duration=duration, snr=np.inf, trials=30, **light)
        return np.sqrt(np.mean(seen["counts"].sum("beam").diff("exposure").values ** 2))

    assert measured(4) == pytest.approx(measured(1), rel=0.08)


def test_only_periodic_seeing_joins_up_at_its_ends():
    periodic, window = (draw(periodic=p).series[:, 0] for p in (True, False))
    assert np.std(periodic[:, 0] - periodic[:, -1]) < 0.2
    assert np.std(window[:, 0] - window[:, -1]) > 1


def test_the_assumed_covariance_is_that_of_the_windows():
    drawn = draw(periodic=False)
    raw, lags = (drawn.series / drawn.stretch[..., None])[:, 0], autocovariance(lites, 1000, 1e-3)
    for lag in (1, 10, 100):
        measured = np.mean((raw[:, lag:] - raw[:, :-lag]) ** 2)
        assert measured == pytest.approx(2 * (lags[0] - lags[lag]), rel=0.08)


def test_a_trial_is_the_same_in_any_batch():
    np.testing.assert_array_equal(draw(trials=[7]).series[0], draw(trials=range(9)).series[7])


def test_a_table_is_joined_by_power_laws():
    spectrum = TabulatedSpectrum((1, 100), (1, 1e-6))
    np.testing.assert_allclose(spectrum(np.array([0.1, 10, 200])), [1, 1e-3, 1e-6 / 4])


def test_a_recording_gives_its_own_windows():
    ramp = Recording(np.arange(3000.0)[None], 1e-3)
    expected = (np.arange(1000) - 499.5) / np.arange(1000).std()
    np.testing.assert_allclose(draw(ramp, trials=[0]).series[0, 0], expected, atol=1e-8)
    with pytest.raises(InputError, match="columns x and y"):
        draw(ramp, axes=2)
    with pytest.raises(InputError, match="less than one observation"):
        draw(Recording(np.arange(300.0)[None], 1e-3))


@pytest.mark.parametrize(("sample_time", "step_time"), [(1e-2, 1e-3), (1e-3, 2e-4)])
def test_a_slow_recording_has_the_spectrum_of_what_is_simulated(sample_time, step_time):
    # White samples, each held for n steps, have a covariance that falls linearly to 0 at lag n.
    recording = Recording(np.random.default_rng(0).standard_normal((1, 40_000)), sample_time)
    lags = autocovariance(recording.spectrum(step_time), 1000, step_time)
    series = recording.per_step(step_time)[0]
    for lag in (1, 3, 10, 20):
        expected = min(lag * step_time / sample_time, 1)
        assert lags[0] - lags[lag] == pytest.approx(expected, rel=0.04)
        simulated = np.mean((series[lag:] - series[:-lag]) ** 2) / 2 / series.var()
        assert simulated == pytest.approx(expected, rel=0.04)


def test_a_calm_window_of_a_recording_is_not_taken_for_a_fast_one():
    # One process, ten times calmer in its second half: at unit variance all windows are alike.
    white = np.random.default_rng(0).standard_normal((1, 40_000))
    drawn = draw(Recording(white * np.repeat([10, 1], 20_000), 1e-3), trials=range(40))
    np.testing.assert_allclose(drawn.stretch, 1, atol=0.1)


SCENE = {"scene": "sunspot", "region": "60:62,80:82", "wavelength_index": 0, "scheme": "four_state"}


def telemetry(folder, rate, frequency=2):
    """Ten seconds of a circular motion, of 0.1 arcsec rms on each axis."""
    time = np.arange(10 * rate) / rate
    phase = 2 * np.pi * frequency * time
    table = np.column_stack([time, *(0.1 * 2**0.5 * wave(phase) for wave in (np.cos, np.sin))])
    np.savetxt(folder / "motion.csv", table, delimiter=",", header="time_s,x,y")
    return folder / "motion.csv"


@pytest.mark.parametrize("step_time", [5e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("rate", [100, 500, 1000, 2000])
def test_telemetry_keeps_its_amplitude_at_any_rate_and_step(tmp_path, rate, step_time):
    seen = simulate(**SCENE, seeing=telemetry(tmp_path, rate), step_time=step_time)
    np.testing.assert_allclose(seen["true_motion"].std("step"), 0.1, rtol=0.01)


@pytest.mark.parametrize("step_time", [1e-3, 0.025, 0.1])
def test_a_recording_is_scaled_by_its_first_second_whatever_the_step(step_time):
    """A steady drift has a spread that grows as the time, so over 10 s it is 10 times as large."""
    drift = Recording(np.arange(20_000.0)[None], 1e-3)
    series = realise(drift, round(10 / step_time), step_time, seed=0, trials=[0]).series
    assert series.std() == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("step_time", [1e-3, 4e-3, 16e-3, 0.04])
def test_a_long_step_averages_white_motion_down_as_the_root_of_its_length(step_time):
    seeing = SceneSeeing(motion=0.1, source=np.ones_like, rms_within=1.0)
    motion = seeing.draw(Timing(step_time, 50, 40), seed=0, trials=[0])[0, :2]
    assert motion.std() == pytest.approx(0.1 * np.sqrt(1e-3 / step_time), rel=0.05)


@pytest.mark.parametrize("seconds", [1, 2])
@pytest.mark.parametrize("centre", [47, 47.25, 47.5])
def test_a_narrow_line_keeps_its_share_of_the_variance_wherever_it_lies(centre, seconds):
    frequency = np.arange(0.05, 500, 0.05)
    line = np.exp(-(((frequency - centre) / 0.1) ** 2) / 2)
    table = TabulatedSpectrum(tuple(frequency), tuple(1 + line * len(line) / line.sum()))
    drawn = realise(table, 1000 * seconds, 1e-3, seed=0, trials=range(400))
    at, power = signal.periodogram((drawn.series / drawn.stretch[..., None])[:, 0], 1e3)
    assert power[:, abs(at - centre) < 2].sum() / power.sum() == pytest.approx(0.5, abs=0.04)
    assert drawn.series.var() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("steps", [1000, 16_000])
@pytest.mark.parametrize("top", [[47], [46.6, 47.9], [46.9, 47.6], [49, 51]])
def test_a_line_of_a_few_rows_has_the_power_of_its_integral(steps, top):
    frequency = (1, top[0] - 0.1, *top, top[-1] + 0.1, 500)
    table = TabulatedSpectrum(frequency, (1, 1, *[1e5] * len(top), 1, 1))
    fine = np.linspace(0, 500, 500_001)
    assert step_power(table, steps, 1e-3).mean() == pytest.approx(table(fine).mean(), rel=0.02)


def test_a_spectrum_without_a_line_is_taken_as_it_stands():
    table = TabulatedSpectrum((0.5, 1, 1.1, 500), (8, 1, 0.75, 1e-8))
    np.testing.assert_array_equal(step_power(table, 1000, 1e-3), table(np.arange(501.0)))
