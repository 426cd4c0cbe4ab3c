from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from py_pol.mueller import Mueller
from scipy.optimize import least_squares

from subnyquist import InputError, InputWarning, demodulate, simulate
from subnyquist.api.calibration import calibrate
from subnyquist.files.tables.modulation import read_modulation, read_states
from subnyquist.physics.optics import calibration_light

SIX = np.column_stack([np.ones(6), np.vstack([np.eye(3), -np.eye(3)])])
FIRST = np.array(
    [[1, 0.5, 0.6, 0.5], [0.98, 0.6, -0.5, -0.5], [1.03, -0.5, 0.5, -0.6], [0.99, -0.5, -0.6, 0.5]]
)
BOTH = np.stack([FIRST, 0.8 * FIRST * [1, -0.97, -1, -0.95]], axis=1) / 0.9


def table_of(light=SIX, rows=FIRST, drift=0.0, noise=0.0, seed=0):
    rng, rows = np.random.default_rng(seed), rows.reshape(len(rows), -1, rows.shape[-1])
    lamp = 1e4 * np.exp(drift * rng.normal(size=len(light)))
    counts = np.einsum("s,sk,jbk->sjb", lamp, light, rows).reshape(-1, rows.shape[1])
    table = pd.DataFrame(light.repeat(len(rows), axis=0), columns=list("IQUV"[: light.shape[1]]))
    table["state"] = np.tile(np.arange(len(rows)), len(light))
    table[["beam1", "beam2"][: rows.shape[1]]] = rng.normal(counts, 1e4 * noise)
    return table


def test_phis_real_calibration_agrees_with_the_teams_matrix(shared, cli):
    run = cli(f"calibrate {shared('phi_fdt_calibration.csv')} --retardance-deg 75.52 -o m.csv")
    assert (run.status, run.err) == (0, "")
    theirs = read_modulation(shared("phi_fdt_modulation.csv"))
    np.testing.assert_allclose(read_modulation("m.csv"), theirs, rtol=0, atol=0.005)
    efficiencies = np.diag(4 * np.linalg.inv(theirs.T @ theirs)) ** -0.5
    printed = next(line for line in run.out.splitlines() if "efficiency" in line).split()[1:]
    np.testing.assert_allclose(np.array(printed, float), efficiencies, atol=0.005)
    assert run.out.count("±") == 16
    assert "The residual is 0.13%" in run.out
    assert "One matrix serves the whole field" in run.out


@pytest.mark.parametrize("seed", range(5))
def test_the_light_equals_py_pols(seed):
    polarizer, retarder, retardance = np.random.default_rng(seed).uniform(0, np.pi, 3)
    plate = Mueller().retarder_linear(R=retardance, azimuth=retarder)
    expected = 2 * (plate * Mueller().diattenuator_perfect(azimuth=polarizer)).M[:, 0, 0]
    np.testing.assert_allclose(calibration_light(polarizer, retarder, retardance), expected)


@pytest.mark.parametrize("rows", [FIRST, BOTH], ids=["one beam", "two beams"])
@pytest.mark.parametrize("drift", [0, 0.05, 0.7])
def test_a_drifting_lamp_leaves_no_error(rows, drift, tmp_path):
    table = table_of(np.tile(SIX, (2, 1)), rows, drift)
    fit = calibrate(table, output=tmp_path / "m.csv")
    np.testing.assert_allclose(fit["modulation"], rows, atol=1e-9)
    np.testing.assert_allclose(read_modulation(tmp_path / "m.csv"), rows, atol=1e-9)
    lamp = np.exp(drift * np.random.default_rng(0).normal(size=12))
    np.testing.assert_allclose(fit["lamp"], lamp / lamp.mean(), rtol=1e-8)


@pytest.mark.parametrize("rows", [FIRST, BOTH], ids=["one beam", "two beams"])
def test_the_fit_and_its_errors_equal_a_general_optimisers(rows):
    table = table_of(np.vstack([SIX, [1, 0, 0, 0]]), rows, drift=0.1, noise=0.01)
    light, counts = table[list("IQUV")].values[::4], table.filter(like="beam").values.reshape(7, -1)

    def matrix(free):
        return np.append(rows.size / 4 - free[3 : rows.size - 1 : 4].sum(), free[: rows.size - 1])

    def misfit(free):
        return (free[-7:, None] * light @ matrix(free).reshape(-1, 4).T - counts / 1e4).ravel()

    best = least_squares(misfit, np.append(rows.ravel()[1:], np.ones(7)), ftol=1e-14, gtol=1e-14)
    variance = 2 * best.cost / (counts.size - best.x.size)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    fit = calibrate(table)
    np.testing.assert_allclose(fit["modulation"].values.ravel(), matrix(best.x), atol=1e-7)
    np.testing.assert_allclose(fit["modulation_error"].values.ravel()[1:], errors[:-7], rtol=1e-4)
    assert fit["residual"] == pytest.approx(np.sqrt(variance) * 1e4 / counts.mean())


def test_the_order_of_the_rows_does_not_matter():
    table = table_of(rows=BOTH, drift=0.05, noise=0.003)
    shuffled = calibrate(table.sample(frac=1, random_state=0))
    np.testing.assert_allclose(shuffled["modulation"], calibrate(table)["modulation"], atol=1e-9)


def test_states_keep_their_labels_as_text(tmp_path):
    labels = ["+Q", "=1+1", "b", "a"]
    table = table_of().assign(state=labels * 6)
    calibrate(table, output=tmp_path / "m.csv")
    rows, read = read_states(tmp_path / "m.csv")
    np.testing.assert_allclose(rows, FIRST, atol=1e-9)
    assert read == labels
    assert "\n'=1+1," in (tmp_path / "m.csv").read_text()


def test_a_states_label_may_be_typed_in_either_case():
    fit = calibrate(table_of().assign(state=["First", *"bcd", *["first", *"bcd"] * 5]))
    assert fit["state"].values.tolist() == ["First", *"bcd"]
    np.testing.assert_allclose(fit["modulation"], FIRST, atol=1e-9)


def test_a_polarimeter_without_v_needs_only_linear_light():
    fit = calibrate(table_of(SIX[[0, 1, 3, 4], :3], FIRST[:, :3], drift=0.1))
    np.testing.assert_allclose(fit["modulation"], FIRST[:, :3], atol=1e-9)


def test_four_settings_need_a_steady_lamp_and_give_no_errors(cli):
    table_of(SIX[:4]).to_csv("c.csv")
    run = cli("calibrate c.csv -o m.csv")
    assert "taken as steady" in run.err
    assert "errors are unknown" in run.out
    assert "nan" not in run.out
    np.testing.assert_allclose(read_modulation("m.csv"), FIRST, atol=1e-9)
    with pytest.warns(InputWarning, match="taken as steady"):
        calibrate(table_of(SIX[:5], drift=0.01))


def test_too_few_states_for_both_beams_are_warned_of():
    calibrate(table_of(np.tile(SIX, (2, 1)), BOTH[:3]))
    with pytest.warns(InputWarning, match="cannot separate the Stokes parameters"):
        calibrate(table_of(np.tile(SIX, (2, 1)), BOTH[:2]))


def test_a_name_may_begin_with_a_tilde_and_long_labels_keep_the_columns(cli):
    table_of(noise=0.01).assign(state=["a long label for a state", *"bcd"] * 6).to_csv("./~c.csv")
    run = cli("calibrate ~c.csv -o ~m.csv")
    assert Path("~m.csv").exists()
    assert len({line.index("±") for line in run.out.splitlines() if "±" in line}) == 1


def test_the_result_serves_as_a_modulation_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = calibrate(table_of(rows=BOTH, drift=0.1))
    seen = simulate(modulation=fit, snr=np.inf, beta=(0, 0, 0, 0), stokes=(1, 0.1, 0.2, 0.3))
    np.testing.assert_allclose(seen["modulation"][:40:10], BOTH, atol=1e-9)
    np.testing.assert_allclose(demodulate(seen, "linear")["stokes"], [1, 0.1, 0.2, 0.3])
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="path or a DataFrame"):
        calibrate([1, 2])


def by_angles(table):
    angles = {"polarizer_deg": 0, "retarder_deg": np.arange(24) // 4 * 30}
    return table.drop(columns=list("IQUV")).assign(**angles)


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda t: t[t["V"] == 0], "", "cannot determine the column V"),
        (lambda t: t.assign(Q=t["Q"] / 2, U=t["Q"] / 2), "", "cannot determine the columns Q, U:"),
        (by_angles, "--retardance-deg 180", "cannot determine the column V"),
        (by_angles, "", "--retardance-deg"),
        (by_angles, "--retardance-deg nan", "finite"),
        (
            lambda t: by_angles(t).rename(columns={"polarizer_deg": "polarizer"}),
            "--retardance-deg 90",
            "no unit",
        ),
        (lambda t: t, "--retardance-deg 90", "needs the columns polarizer_deg"),
        (lambda t: t.drop(index=6), "", "setting at line 6 has no row for the state 2"),
        (lambda t: t.drop(columns="state"), "", "column state is missing"),
        (lambda t: t.drop(columns="V"), "", "do not follow the light"),
        (lambda t: t.assign(state=[np.nan, 1, 2, 3] * 6), "", "line 2, column state"),
        (lambda t: t.assign(beam1=t["beam1"].where(t.index != 3)), "", "line 5, column beam1"),
        (lambda t: t.assign(beam1=0), "", "beam1 holds no light"),
        (
            lambda t: t.assign(beam1=t["beam1"] * (t["U"] < 1)),
            "",
            "the setting at line 6 holds no light",
        ),
        (lambda t: t.assign(beam2=t["beam1"]), "", "same rows for both beams"),
        (lambda t: t.assign(Q=100 * t["Q"]), "", "line 2: no light has"),
        (lambda t: t.assign(Q=t["Q"] / 4), "", "no optics can have"),
    ],
)
def test_bad_input_is_refused_by_name_and_leaves_no_output(cli, spoil, options, cause):
    spoil(table_of()).to_csv("c.csv", index=False)
    run = cli(f"calibrate c.csv {options} -o m.csv")
    assert run.status == 2
    assert "error: c.csv: " in run.err
    assert cause in run.err
    assert [path.name for path in Path().iterdir()] == ["c.csv"]


@pytest.mark.parametrize(("output", "cause"), [("c.csv", "also an input"), ("m.nc", ".csv file")])
def test_a_bad_output_is_refused(cli, output, cause):
    table_of().to_csv("c.csv")
    run = cli(f"calibrate c.csv -o {output}")
    assert run.status == 2
    assert cause in run.err


@pytest.mark.parametrize("column", ["wavelength (nm)", "filter", "camera"])
def test_rows_of_two_wavelengths_or_instruments_are_refused(column):
    table = pd.concat([table_of().assign(**{column: value}) for value in (500, 600)])
    with pytest.raises(InputError, match=r"line 26: .* is 600, but 500 in line 2\. One matrix"):
        calibrate(table)


@pytest.mark.parametrize("column", ["exptime", "object"])
def test_the_lamp_may_change_between_settings_but_not_within_one(column):
    fit = calibrate(table_of().assign(**{column: np.repeat([1, 2], 12)}))
    np.testing.assert_allclose(fit["modulation"], FIRST, atol=1e-9)
    with pytest.raises(InputError, match=f"line 5: {column} is 2, but 1 in line 2"):
        calibrate(table_of().assign(**{column: [1, 1, 1, 2] * 6}))


@pytest.mark.parametrize("spoilt", [3e4, -999, np.nan])
@pytest.mark.parametrize(("column", "good", "bad"), [("quality", 0, 4), ("Flag", "ok", "cloud")])
def test_a_setting_with_a_row_that_is_marked_bad_is_left_out(cli, column, good, bad, spoilt):
    table = table_of(np.tile(SIX, (2, 1)), drift=0.05).assign(**{column: good})
    table.loc[6, ["beam1", column]] = spoilt, bad
    table.to_csv("c.csv", index=False)
    run = cli("calibrate c.csv -o m.csv")
    assert (run.status, run.err) == (0, "")
    assert "over 11 settings" in run.out
    np.testing.assert_allclose(read_modulation("m.csv"), FIRST, atol=1e-9)


def test_a_mask_that_leaves_no_setting_is_refused():
    with pytest.raises(InputError, match="quality marks a row of every setting as bad"):
        calibrate(table_of().assign(quality=[0, 0, 0, 1] * 6))
