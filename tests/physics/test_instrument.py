import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import subnyquist
from subnyquist import InputError, simulate
from subnyquist.physics.modulator import with_hardware
from subnyquist.physics.timing import Timing


def test_counts_follow_the_model_step_by_step():
    seen = simulate(
        scheme="cube", snr=np.inf, duration=0.3, step_time=0.1 / 20, exposure_time=0.015
    )
    stokes, beta = seen["true_stokes"].values, seen["true_beta"].values
    expected = np.zeros((20, 2))
    for step, (row, n) in enumerate(
        zip(seen["modulation"].values, seen["true_seeing"].values, strict=True)
    ):
        light = stokes * (1 + beta * n)
        for beam, sign in enumerate((1, -1)):
            expected[step // 3, beam] += (row[0] * light[0] + sign * row[1:] @ light[1:]) / 3
    np.testing.assert_allclose(seen["counts"], expected, atol=1e-14)


@pytest.mark.parametrize("noise", ["additive", "photon"])
@pytest.mark.parametrize(("dead_time", "photons"), [(0, 1), (5e-3, 0.5)])
def test_noise_has_the_stated_variance(noise, dead_time, photons):
    options = {"scheme": "cube", "trials": 100, "stokes": (50, 0, 0, 1), "dead_time": dead_time}
    clean = simulate(snr=np.inf, **options)["counts"].values
    noisy = simulate(snr=200, noise=noise, **options)["counts"].values
    variance = (
        (50 / 200) ** 2 / photons * (clean / 50 if noise == "photon" else np.ones_like(clean))
    )
    for part in ((clean > 5) & (clean < 40), clean > 60):
        assert np.mean((noisy - clean)[part] ** 2 / variance[part]) == pytest.approx(1, abs=0.07)


def test_settling_averages_a_linear_ramp():
    rows = np.repeat([0.0, 1.0], 4)[:, None]
    acting = with_hardware(rows, Timing(1e-3, 4, 2), settling_time=2e-3, dead_time=0)
    np.testing.assert_allclose(acting[:, 0], [0, 0, 0, 0, 0.25, 0.75, 1, 1])


@pytest.mark.parametrize("steps", [1, 3, 10])
@pytest.mark.parametrize("dead_first", [False, True])
@pytest.mark.parametrize(("settling", "dead"), [(3e-3, 3e-3), (4e-3, 5e-3), (1.3e-2, 2.5e-3)])
def test_settling_and_dead_time_do_not_depend_on_the_step(settling, dead, dead_first, steps):
    states = np.random.default_rng(0).normal(size=6)
    acting = with_hardware(
        np.repeat(states, steps)[:, None],
        Timing(0.01 / steps, steps, 6),
        settling,
        dead,
        dead_first=dead_first,
    )
    time = (np.arange(60_000) + 0.5) * 1e-6
    ramps = np.clip((time[:, None] - 0.01 * np.arange(1, 6)) / settling, 0, 1)
    by_frame = (states[0] + ramps @ np.diff(states)).reshape(6, -1)
    blind = round(1e6 * dead)
    seen = by_frame[:, blind:] if dead_first else by_frame[:, :-blind]
    np.testing.assert_allclose(acting.reshape(6, -1).mean(axis=1), seen.mean(axis=1), atol=1e-6)


@pytest.mark.parametrize(
    ("scheme", "settles"), [("four_state", True), ("rotating_waveplate", False)]
)
def test_a_plate_that_turns_steadily_needs_no_time_to_settle(scheme, settles):
    prompt, slow = (simulate(scheme=scheme, settling_time=time) for time in (0, 3e-3))
    assert prompt["modulation"].equals(slow["modulation"]) != settles


def test_the_balanced_cycle_is_ideal():
    found = subnyquist.efficiency(simulate(scheme="four_state"))
    assert found.dims == ("component",)
    np.testing.assert_allclose(found, [1, *[3**-0.5] * 3])


def test_the_efficiencies_of_solar_orbiters_matrix(shared):
    found = subnyquist.efficiency(simulate(modulation=shared("phi_hrt_modulation_50C.csv")))
    np.testing.assert_allclose(found, [0.9919, 0.5825, 0.5747, 0.5581], atol=1e-4)


def test_measured_beams_each_have_an_efficiency(observation):
    first = observation["modulation"]
    observation["modulation"] = xr.concat([first, first * [0.8, -0.4, -0.4, -0.4]], "beam")
    found = subnyquist.efficiency(observation)
    np.testing.assert_allclose(found.isel(beam=1) / found.isel(beam=0), [1, 0.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"snr": -1}, "snr"),
        ({"snr": np.nan}, "snr"),
        ({"stokes": (1, 0)}, "stokes"),
        ({"exposure_time": 0.0105}, "exposure_time"),
        ({"dead_time": 0.01}, "dead_time"),
        ({"scheme": "flc"}, "flc_uniform"),
        ({"trials": 10**9}, "limit"),
        ({"duration": 1e9}, "limit"),
        ({"seed": -1}, "seed"),
    ],
)
def test_simulate_names_a_bad_argument(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**options)


def test_the_library_loads_neither_snakemake_nor_pyplot():
    code = (
        "import sys; from subnyquist import *; demodulate(simulate(scheme='cube'));"
        "print([name for name in ('snakemake', 'matplotlib.pyplot') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert issubclass(InputError, ValueError)


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("six_state", "+Q -Q +U -U +V -V"), ("six_state_interleaved", "+Q -U +V -Q +U -V")],
)
def test_the_six_state_cycles_play_their_states_in_order(scheme, order):
    seen = simulate(scheme=scheme, duration=0.12)
    states = [[1, *(int(f"{sign}1") * (k == name) for k in "QUV")] for sign, name in order.split()]
    np.testing.assert_array_equal(seen["modulation"], np.repeat(2 * states, 10, axis=0))
    np.testing.assert_allclose(subnyquist.efficiency(seen), np.sqrt([1, 1 / 3, 1 / 3, 1 / 3]))
