"""`subnyquist stack`, on frames built here, with none of the library's optics or writers."""

import gzip
import shlex
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage

import subnyquist
from subnyquist.frames import alignment, cadence, storing
from subnyquist.frames.calibration import Exposure
from subnyquist.frames.synthetic import write_frames

START = datetime(2024, 5, 1, 23, 59, 59, 900_000)  # the series crosses midnight
BEAMS = "--beam1 1:5,0:6 --beam2 1:5,8:14"
PLATE = "--angle-key HWPANGLE --angle-unit deg"
STACK = f"stack night {BEAMS} {PLATE} -o out.nc"
CYCLE = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def moment(number):
    return START + timedelta(seconds=0.02 * number)


def raw(number):
    """Each value tells its frame, row and column."""
    return (1000 + 100 * number + np.arange(6 * 14).reshape(6, 14)).astype(np.uint16)


def name(number):
    """Not in the order of time: f10 sorts before f2."""
    return Path("night", f"f{number}.fits")


def header(number, **cards):
    own = {"DATE-OBS": moment(number).isoformat(), "HWPANGLE": 22.5 * (number % 4)} | cards
    return fits.Header({key: value for key, value in own.items() if value is not None})


def put(number, data=None, **cards):
    name(number).parent.mkdir(exist_ok=True)
    data = raw(number) if data is None else data
    fits.writeto(name(number), data, header(number, **cards), overwrite=True)


@pytest.fixture
def night(cli):
    for number in range(12):
        put(number)


def stacked(cli, line=STACK):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return subnyquist.read_observation(shlex.split(line)[-1]), ran.out


def counts_of(observation, name="counts"):
    return observation[name].transpose("exposure", "beam", ...).values


EXPECTED = np.array([[raw(n)[1:5, :6], raw(n)[1:5, 8:]] for n in range(12)], float)


def refused(cli, line, *words):
    before = set(Path().rglob("*"))
    ran = cli(line)
    assert ran.status == 2, ran.out
    assert [word for word in words if word not in ran.err] == [], ran.err
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("frames", ["night", "'night/*.fits'", "night night/f3.fits"])
@pytest.mark.parametrize("output", ["out.nc", "out.fits"])
def test_frames_become_an_observation(cli, night, frames, output):
    observation, _ = stacked(cli, f"stack {frames} {BEAMS} {PLATE} -o {output}")
    assert {"y", "x"} < set(observation["counts"].dims)
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
    rows = np.tile([[1, 1, 0], [1, 0, 1], [1, -1, 0], [1, 0, -1]], (3, 1))
    np.testing.assert_allclose(observation["modulation"], rows, atol=1e-12)
    assert observation["exposure_time"] == observation["step_time"] == 0.02
    assert "counts_error" not in observation


def test_a_night_larger_than_the_buffer(cli, night, monkeypatch):
    monkeypatch.setattr(storing, "BUFFER_VALUES", 5 * 48)
    monkeypatch.setattr(storing, "CHUNK_VALUES", 50)
    put(12)
    np.testing.assert_array_equal(counts_of(stacked(cli)[0])[:12], EXPECTED)


def test_mirrored_beams(cli, night):
    line = f"stack night --beam1 4:0:-1,5::-1 --beam2 '[1:-1, 13:7:-1]' {PLATE} -o out.nc"
    counts = counts_of(stacked(cli, line)[0])
    np.testing.assert_array_equal(counts[:, 0], EXPECTED[:, 0, ::-1, ::-1])
    np.testing.assert_array_equal(counts[:, 1], EXPECTED[:, 1, :, ::-1])


@pytest.mark.parametrize("level", [1, 20_000])
def test_dark_flat_and_errors(cli, night, level):
    flat = np.ones((6, 14))
    flat[1, 0], flat[2, 0], flat[3, 8], flat[4, 8] = 0.5, 0, np.nan, -1
    fits.writeto("night/dark.fits", np.full((6, 14), 1014, np.uint16))
    fits.writeto("night/flat.fits", level * flat)
    options = "--dark night/dark.fits --flat night/flat.fits --gain 2 --read-noise 3"
    observation, shown = stacked(cli, STACK.replace("-o", f"{options} -o"))
    counts, error = counts_of(observation), counts_of(observation, "counts_error")
    assert (counts[1, 0, 0, 0], counts[1, 0, 0, 1]) == (200, 101)
    assert error[1, 0, 0, 0] == pytest.approx(np.sqrt(200 + 9) / 2 / 0.5)
    assert error[0, 0, 0, 0] == pytest.approx(3 / 2 / 0.5)
    assert np.argwhere(np.isnan(counts[0])).tolist() == [[0, 1, 0], [1, 2, 0], [1, 3, 0]]
    assert "night/dark.fits, night/flat.fits" in shown
    assert "no value in any frame: 3" in shown


@pytest.mark.parametrize(
    ("dtype", "value", "cards", "option"),
    [
        (np.uint16, 65535, {}, ""),
        (np.int16, 32767, {}, ""),
        (np.uint16, 4095, {"SATURATE": 4095}, ""),
        (np.float32, 4001, {}, "--saturation 4000"),
    ],
)
def test_saturation_is_marked(cli, night, dtype, value, cards, option):
    data = raw(5).astype(dtype)
    data[2, 9] = value
    put(5, data, **cards)
    observation, shown = stacked(cli, STACK.replace("-o", f"{option} -o"))
    assert np.argwhere(counts_of(observation) == np.inf).tolist() == [[5, 1, 1, 1]]
    assert "saturated values: 1" in shown


def test_frames_stored_in_other_ways(cli, night):
    def save(number, *hdus):
        fits.HDUList(list(hdus)).writeto(name(number), overwrite=True)

    save(1, fits.PrimaryHDU(header=header(1)), fits.ImageHDU(raw(1)))
    save(2, fits.PrimaryHDU(), fits.CompImageHDU(raw(2), header(2)))
    name(2).rename("night/f2.fits.fz")
    Path("night/f3.FITS.gz").write_bytes(gzip.compress(name(3).read_bytes()))
    name(3).unlink()
    put(4, raw(4)[None], HWPANGLE="0.0")
    scaled = fits.PrimaryHDU(raw(5).astype(float), header(5))
    scaled.scale("int16", bscale=0.5, bzero=2000)
    save(5, scaled)
    blank = raw(6)
    blank[1, 0] = 0
    put(6, blank, BLANK=-32768)
    name(7).write_bytes(name(7).read_bytes()[: 2880 + raw(7).nbytes])  # no padding
    put(8, 0 * raw(8))
    Path("night/._f1.fits").write_text("a file manager's")
    fits.writeto("night/bias.fits", raw(0), fits.Header({"IMAGETYP": "Bias Frame"}))
    expected = EXPECTED.copy()
    expected[6, 0, 0, 0] = expected[8] = np.nan
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), expected)


def test_an_earlier_output_in_the_folder_is_no_frame(cli, night):
    stacked(cli, STACK.replace("out.nc", "night/out.fits"))
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), EXPECTED)


def test_flats_are_frames_only_among_their_like(cli, night):
    put(11, IMAGETYP="FLAT")
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), EXPECTED[:11])
    for number in range(11):
        put(number, IMAGETYP="FLAT")
    np.testing.assert_array_equal(counts_of(stacked(cli)[0]), EXPECTED)


def test_bursts_with_pauses_between_them(cli):
    slots = [number + 10 * (number // 4) for number in range(12)]
    for number, slot in enumerate(slots):
        put(number, **{"DATE-OBS": moment(slot).isoformat()})
    np.testing.assert_array_equal(counts_of(stacked(cli)[0])[slots], EXPECTED)


def test_a_twelve_bit_camera_that_clips_is_noticed(cli, night):
    put(5, np.minimum(raw(30), 4050) + 45)
    assert "give --saturation 4095" in cli(STACK).err
    assert cli(STACK.replace("-o", "--saturation 4095 -o")).err == ""


@pytest.mark.parametrize(
    "matrix",
    [
        {"CDELT1": 0.1, "CDELT2": 0.2},
        {"CDELT1": 0.1, "CDELT2": 0.2, "CROTA2": 20},
        {"CDELT1": 0.1, "CDELT2": 0.2, "PC1_2": 0.3, "PC2_1": -0.2},
        {"CD1_1": 0.1, "CD1_2": 0.03, "CD2_1": -0.02, "CD2_2": 0.2},
    ],
)
def test_the_result_has_the_date_and_coordinates_of_beam_1(cli, matrix):
    axes = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
    axes |= {"CRVAL1": 300, "CRVAL2": -200, "CRPIX1": 7.5, "CRPIX2": 2} | matrix
    for number in range(12):
        put(number, **axes)
    stacked(cli, STACK.replace(BEAMS, "--beam1 1:5,13:7:-1 --beam2 1:5,0:6"))
    assert cli("demodulate out.nc --method linear -o stokes.fits").status == 0
    result = fits.getheader("stokes.fits")
    assert datetime.fromisoformat(result["DATE-OBS"]) == START
    y, x = np.mgrid[:4, :6]
    with warnings.catch_warnings(action="ignore"):
        frame, ours = WCS(fits.getheader(name(0))), WCS(result).celestial
    expected = frame.pixel_to_world_values(13 - x, 1 + y)
    np.testing.assert_allclose(ours.pixel_to_world_values(x, y), expected, rtol=0, atol=1e-9)


def mjd(when):
    return (when - datetime(1858, 11, 17)) / timedelta(days=1)


@pytest.mark.parametrize(
    ("cards", "option"),
    [
        (lambda t: {"DATE-OBS": f"{t:%Y-%m-%d %H:%M:%S.%f}000Z"}, ""),
        (lambda t: {"DATE-OBS": f"{t + timedelta(hours=2):%Y-%m-%dT%H:%M:%S,%f}+02:00"}, ""),
        (lambda t: {"DATE-OBS": None, "DATE_OBS": f"{t:%Y/%m/%dT%H:%M:%S.%f}"}, ""),
        (lambda t: {"DATE-OBS": f"{t:%Y-%m-%d}", "TIME-OBS": f"{t:%H:%M:%S.%f}"}, ""),
        (lambda t: {"DATE-OBS": f"{t:%d/%m/%y}", "UT": f"{t:%H:%M:%S.%f}"}, ""),
        (lambda t: {"DATE-OBS": f"{t:%Y-%m-%d}", "T": f"{t:%H:%M:%S.%f}"}, "--time-key T"),
        (lambda t: {"DATE-OBS": None, "MJD-OBS": mjd(t)}, "--time-key mjd-obs"),
        (lambda t: {"JD": mjd(t) + 2400000.5}, "--time-key JD"),
        (lambda t: {"TICK": (t - START).microseconds}, "--time-key TICK --time-unit 1e-6"),
    ],
)
def test_times_as_cameras_write_them(cli, cards, option):
    for number in range(12):
        put(number, **cards(moment(number)))
    observation, _ = stacked(cli, STACK.replace("-o", f"{option} -o"))
    np.testing.assert_array_equal(counts_of(observation), EXPECTED)
    assert observation["exposure_time"] == pytest.approx(0.02, rel=1e-3)


def test_lost_frames_keep_their_places_and_the_cycle(cli, night):
    for number in (3, 7, 8):
        name(number).unlink()
    observation, shown = stacked(cli)
    expected = EXPECTED.copy()
    expected[[3, 7, 8]] = np.nan
    np.testing.assert_array_equal(counts_of(observation), expected)
    assert "1 after night/f2.fits, 2 after night/f6.fits" in shown
    assert observation["frame_file"].values[9] == "f9.fits"


@pytest.mark.parametrize("jitter", ["stamps", "intervals", "rounded"])
def test_a_jittering_cadence_shows_just_the_lost_frames(jitter):
    for seed in range(30):
        random = np.random.default_rng(seed)
        times = {
            "stamps": np.arange(300) + random.uniform(-0.25, 0.25, 300),
            "intervals": np.cumsum(random.normal(1, 0.08, 300)),
            "rounded": np.round(np.arange(300) * 3.3 + random.random()) / 3.3,
        }[jitter]
        kept = np.setdiff1d(np.arange(300), [*random.integers(1, 299, 10), 100, 101, 102])
        slots, period = cadence.place(0.025 * times[kept])
        np.testing.assert_array_equal(slots, kept)
        assert period == pytest.approx(0.025, rel=0.02)


@pytest.mark.parametrize("kept", [[0, 1, 3], [0, 2, 3, 4], [0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13]])
def test_frames_lost_at_an_end_or_in_a_pattern(kept):
    slots, period = cadence.place(0.5 * np.array(kept))
    assert (slots.tolist(), period) == (kept, 0.5)


def cut(number, size):
    name(number).write_bytes(name(number).read_bytes()[:size])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: put(5, **{"DATE-OBS": moment(4).isoformat()}), "same DATE-OBS"),
        (lambda: put(5, **{"DATE-OBS": moment(9000).isoformat()}), "after night/f11.fits"),
        (lambda: put(5, **{"DATE-OBS": None, "MJD-OBS": 6e4}), "--time-key (it has MJD-OBS)"),
        (lambda: put(5, **{"DATE-OBS": "2024-05-01"}), "no time of day"),
        (lambda: put(5, **{"DATE-OBS": "2024-13-01T00:00:00"}), "no date"),
        (lambda: put(5, **{"DATE-OBS": "yesterday"}), "'yesterday'"),
        (lambda: put(5, HWPANGLE=None), "HWPANGLE is missing"),
        (lambda: put(5, HWPANGLE="moving"), "'moving'"),
        (lambda: put(5, raw(5)[:, :-1]), "6 × 13"),
        (lambda: put(5, np.array([raw(5)] * 2)), "cube"),
        (lambda: [put(n, EXPTIME=0.01 * (1 + (n == 5))) for n in range(12)], "EXPTIME is 0.02"),
        (lambda: cut(5, 0), "empty"),
        (lambda: cut(5, 1000), "truncated"),
        (lambda: cut(5, 2880), "truncated"),
        (lambda: cut(5, 2900), "truncated"),
        (lambda: name(5).write_text("notes\n"), "not a FITS file"),
    ],
)
def test_a_bad_frame_is_refused_by_name(cli, night, spoil, cause):
    spoil()
    refused(cli, STACK, "night/f5.fits", cause)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1:5,8:14", "1:5,5:11", "overlap"),
        ("1:5,8:14", "1:5,9:15", "leaves the frame, which has 14 columns"),
        ("1:5,8:14", "1:5,9:14", "one size"),
        ("1:5,8:14", "1:5,8:13:-1", "holds no columns"),
        ("1:5,8:14", "1:5", "two slices"),
        ("1:5,8:14", "1:5,8:14:0", "two slices"),
        ("night", "'day/*.fits'", "no file matches"),
        ("night", "night/f1.fits", "at least 3"),
        ("--angle-unit deg", "", "degrees or radians"),
        ("deg", "rad", "is it in degrees"),
        ("HWPANGLE", "NAXIS1", "same state"),
        (PLATE, "", "either --angle-key"),
        (PLATE, "--state-key STATE", "go together"),
        ("-o", "--read-noise 3 -o", "needs --gain"),
        ("-o", "--gain 0 -o", "--gain must be above 0"),
        ("-o", "--dark small.fits -o", "small.fits: it is 2 × 2"),
        ("-o", "--flat zero.fits -o", "zero.fits: no pixel"),
        ("-o", "--align -o", "cannot be measured"),
        ("out.nc", "out.csv", ".nc or .fits"),
        ("out.nc", "night/f1.fits", "also an input"),
    ],
)
def test_bad_options_are_refused(cli, night, old, new, cause):
    fits.writeto("small.fits", np.ones((2, 2)))
    fits.writeto("zero.fits", np.zeros((6, 14)))
    refused(cli, STACK.replace(old, new), cause)


def write_cycle(labels=None, order=(0, 1, 2, 3), heading="state"):
    lines = [f"{heading},I,Q,U,V" if labels else "I,Q,U,V"]
    for row in order:
        lines.append(",".join(map(str, [*(labels or [])[row : row + 1], 1, *CYCLE[row]])))
    Path("cycle.csv").write_text("\n".join(lines) + "\n")


STATES = STACK.replace(PLATE, "--modulation cycle.csv --state-key STATE")


@pytest.mark.parametrize("labels", [None, [1, 2, 3, 4], ["A+", "A-", "B+", "B-"]])
def test_states_name_the_rows_of_a_table(cli, labels):
    write_cycle(labels, (2, 0, 3, 1) if labels else range(4))
    played = [1, 2, 3, 0] * 3
    for number, row in enumerate(played):
        put(number, STATE=labels[row] if labels else row)
    np.testing.assert_allclose(stacked(cli, STATES)[0]["modulation"][:, 1:], CYCLE[played])
    if labels == [1, 2, 3, 4]:
        for heading in ("", "State ID"):
            write_cycle(labels, (2, 0, 3, 1), heading)
            np.testing.assert_allclose(stacked(cli, STATES)[0]["modulation"][:, 1:], CYCLE[played])
    put(5, STATE=-1)
    refused(cli, STATES, "night/f5.fits", "STATE is -1", "cycle.csv")


def texture(seed, shift=(0, 0), shape=(32, 32)):
    """Part of a periodic random field of unit rms, moved exactly."""
    spectrum = np.fft.fft2(np.random.default_rng(seed).standard_normal((96, 96)))
    field = np.fft.ifft2(ndimage.fourier_shift(ndimage.fourier_gaussian(spectrum, 1.5), shift)).real
    return field[: shape[0], : shape[1]] / field.std()


def observe(shift, states, snr, polarization=0.01, motion=0.0):
    """Write frames with photon noise, in electrons. Returns the true Q, U, V in beam 1."""
    write_cycle()
    random, truth = np.random.default_rng(1), []
    for number, state in enumerate(states):
        seeing, beams = random.normal(0, motion, 2), []
        for sign, at in ((1, seeing), (-1, seeing + shift)):
            stokes = np.array([polarization * texture(seed, at) for seed in (1, 2, 3)])
            if polarization > 0.01:  # so that it imitates the gradient of I
                stokes[0] = polarization * np.gradient(texture(0, at), axis=1)
            light = 1 + 0.1 * texture(0, at) + sign * np.tensordot(CYCLE[state], stokes, 1)
            beams.append(random.poisson(snr**2 * light))
            truth += [snr**2 * stokes] if sign == 1 else []
        put(number, np.hstack(beams).astype(np.int32), STATE=state)
    return np.moveaxis(np.mean(truth, axis=0), 0, -1)


IMAGES = STATES.replace(BEAMS, "--beam1 :,:32 --beam2 :,32: --gain 1")
ALIGNED = IMAGES.replace("-o", "--align -o")


def test_aligning_wins_back_what_a_twentieth_of_a_pixel_costs(cli):
    def residuals(line):
        observation, shown = stacked(cli, line)
        result = subnyquist.demodulate(observation, method="linear")
        return (result["stokes"].values[..., 1:] - truth)[3:-3, 3:-3], shown

    states, ideal = np.arange(24) % 4, 1e4 * np.sqrt(1.5 / 24)
    truth = observe((0, 0.05), states, 1e4, polarization=1e-4, motion=0.5)
    before, shown = residuals(IMAGES)
    assert "x +0.050 ± 0.001; --align" in shown
    after, shown = residuals(ALIGNED)
    assert "corrected" in shown
    truth = observe((0, 0), states, 1e4, polarization=1e-4, motion=0.5)
    perfect, shown = residuals(IMAGES)
    assert "--align" not in shown
    print(*(f"{own.std() / ideal:.2f}" for own in (before, after, perfect)))  # docs/observing.md
    assert perfect.std() < 1.2 * ideal
    assert before.std() > 6 * perfect.std()
    assert after.std() == pytest.approx(perfect.std(), rel=0.05)


def test_polarization_does_not_pass_for_a_shift(cli):
    observe((0.02, -0.03), [0, 0, 0, 0, 0, 1, 2, 3], 1e4, polarization=0.05)
    observation, _ = stacked(cli, ALIGNED)
    np.testing.assert_allclose(observation.attrs["beam2_shift_removed"], (0.02, -0.03), atol=1e-3)
    means = counts_of(stacked(cli, IMAGES)[0]).mean(axis=0)
    assert abs(alignment.measure(*means).shift[1]) > 0.2


def test_seeing_on_a_polarized_scene_does_not_pass_for_a_shift():
    """Plain least squares on each beam would be off by about a hundredth of a pixel."""
    scene = {"scene": "sunspot", "region": "penumbra", "wavelength_index": 0}
    observation = subnyquist.simulate(**scene, scheme="random_held", snr=3e3, trials=3)
    rows = observation["modulation"].values[::10]
    for trial in observation["counts"].transpose("trial", "exposure", "beam", ...).values:
        frames = [Exposure(own * [[[1]], [[0.9]]], None, own == np.inf) for own in trial]
        found = alignment.measure(*alignment.intensities(frames.copy, rows))
        assert np.abs(found.shift).max() < 0.002


@pytest.mark.parametrize("shift", [(0.05, 0), (0.25, -0.5), (-2.3, 3.1)])
def test_noise_does_not_bias_the_shift(shift):
    random = np.random.default_rng(0)
    images = np.array([1 + 0.1 * texture(0), 0.8 + 0.08 * texture(0, shift)])
    found = [alignment.measure(*random.normal(images, 0.02)) for _ in range(40)]
    misses = np.array([own.shift for own in found]) - shift
    assert np.all(np.abs(misses.mean(axis=0)) < 3.5 * misses.std(axis=0) / np.sqrt(40))
    assert 0.5 < misses.std() / np.mean([own.error for own in found]) < 1.3


def test_only_what_has_structure_is_measured():
    random = np.random.default_rng(0)

    def spectrum(shift):
        return random.normal(np.tile(1 + 0.1 * texture(0, (0, shift))[0], (32, 1)), 1e-3)

    np.testing.assert_allclose(
        alignment.measure(spectrum(0), spectrum(0.2)).shift, (np.nan, 0.2), atol=5e-3
    )
    for featureless in (np.ones((2, 32, 32)), np.ones((2, 32, 1)) + 0.01 * np.arange(32)):
        assert np.isnan(alignment.measure(*random.normal(featureless, 1e-2)).shift).all()


def test_a_forgotten_mirror_is_named(cli):
    observe((0, 0), range(4), 1e3)
    line = IMAGES.replace(":,32:", ":,63:31:-1")
    assert "looks mirrored: try --beam2 0:32,32:64" in stacked(cli, line)[1]


@pytest.mark.parametrize("shift", [(0, 0.05), (0.5, -1.4)])
def test_errors_stay_honest_after_aligning(cli, shift):
    observe(shift, np.arange(24) % 4, 1e3)
    observation, _ = stacked(cli, ALIGNED)
    counts, error = (counts_of(observation, name)[:, 1] for name in ("counts", "counts_error"))
    kept = np.isfinite(counts[0])
    assert kept[7:-7, 7:-7].all() and not kept[:, 0].any()
    assert np.nanstd((counts[4:] - counts[:-4]) / error[4:]) == pytest.approx(np.sqrt(2), rel=0.025)
    light = 1 + 0.1 * texture(0)
    assert np.std((counts.mean(axis=0) / 1e6 - light)[kept]) < 1.5 * 1e-3 / np.sqrt(24)


def test_aligning_spreads_a_bad_pixel_only_to_those_that_lean_on_it():
    truth, shift = 1 + 0.1 * texture(0), np.array([0, 1.05])
    counts = np.array([truth, 1 + 0.1 * texture(0, shift)])
    saturated = np.zeros(counts.shape, bool)
    counts[1, 10, 11], saturated[1, 20, 21] = np.nan, True
    moved = alignment.align(Exposure(counts, None, saturated), shift)
    lost = np.isnan(moved.counts[1])
    assert lost[:, -1].all()
    lost[:, :3] = False
    for marked, row, column in ((lost[:, :-4], 10, 10), (moved.saturated[1], 20, 20)):
        assert marked[row, column - 1 : column + 2].all()
        assert marked.sum() == marked[row, column - 2 : column + 3].sum()
    assert np.nanmax(np.abs(moved.counts[1] - truth)) < 1.5e-3


@pytest.mark.parametrize("scheme", ["four_state", "plate"])
def test_simulated_frames_stack_to_the_simulated_observation(cli, scheme):
    angles = np.radians([0, 90, 180, 270])
    plate = {"modulation": np.column_stack([np.ones(4), np.cos(angles), np.sin(angles)])}
    simulated = subnyquist.simulate(
        scene="sunspot",
        region="40:56,40:60",
        wavelength_index=0,
        duration=0.12,
        noise="photon",
        **(plate if scheme == "plate" else {"scheme": scheme}),
    )
    command = write_frames(simulated, "my night")
    assert ("HWPANGLE" in command) == (scheme == "plate")
    observation, _ = stacked(cli, command.removeprefix("subnyquist "))
    scale = counts_of(observation).mean(dtype=float) / counts_of(simulated).mean()
    np.testing.assert_allclose(counts_of(observation), scale * counts_of(simulated), atol=0.6)
    errors = [counts_of(own, "counts_error") for own in (observation, simulated)]
    np.testing.assert_allclose(errors[0], scale * errors[1], rtol=0.06)
    np.testing.assert_allclose(observation["modulation"], simulated["modulation"][::10], atol=1e-9)
    with pytest.raises(ValueError, match="no empty folder"):
        write_frames(simulated, "my night")
    with pytest.raises(ValueError, match="one pixel"):
        write_frames(subnyquist.simulate(), "other")
