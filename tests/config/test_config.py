import numpy as np
import pytest

from subnyquist import InputError
from subnyquist.cli.shipped import configure
from subnyquist.config import vary
from subnyquist.dag import checked
from subnyquist.dag.saved_config import changes
from subnyquist.dag.user_files import with_contents
from subnyquist.forecasting.settings import ForecastSettings


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return configure([str(path)], "--set", {})

    return read


CLEAN = (
    "seed: 10\nmonte_carlo:\n  snr: [100.0, 1000.0]\n  trials: 100\nsparse:\n  lambda: 0.00001\n"
)


@pytest.mark.parametrize(
    "content",
    [
        "sparse: {lambda: 1e-5}\nmonte_carlo: {trials: 1e2, snr: [1e3, 100]}\nseed: 010\n",
        "\ufeff# mine\r\n\r\n" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("0.00001", "0,00001"),
        CLEAN.replace("100\n", "'100'\n") + "figures:\n",
        CLEAN.encode("utf-16"),
    ],
)
def test_variants_equal_the_clean_config(load, content):
    config = load(content)
    assert repr(config) == repr(load(CLEAN))
    assert (config["seed"], config["monte_carlo"]["snr"]) == (10, [100, 1000])
    assert config["monte_carlo"]["noise"] == "additive"


def test_the_configs_forecast_has_the_commands_defaults(load):
    section = load("seed: 0")["forecast"] | {"seed": 0}
    assert section == ForecastSettings(electrons=30000, frame_time=0.025).model_dump()


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("seed: 0", [2e-3, 5e-3, 1e-2, 2e-2, 5e-2]),
        ("timing: {duration: 0.5, step_time: 2e-3}", [2e-3, 1e-2, 2e-2]),
        ("vary: {key: seeing.strength}", [0.2, 0.5, 1, 2, 5]),
    ],
)
def test_the_default_values_of_vary_are_those_that_fit(load, content, values):
    assert list(vary.points(load(content))) == values


@pytest.mark.parametrize("key", vary.UNITS)
def test_vary_changes_its_key_and_no_other(load, key):
    value = {"timing.exposure_time": 0.02, "timing.step_time": 2e-3, "timing.duration": 2}
    value = value.get(key, 0.5 if key.startswith("stokes") else 1000)
    config = load(f"vary: {{key: {key}, values: [{value}], trials: 400}}")
    [study] = vary.points(config).values()
    config["monte_carlo"] |= {name: config["vary"][name] for name in ("snr", "schemes")}
    [change] = changes(config, study)
    assert change.split(":")[0].strip() in (key, key.partition(".")[0])
    assert str(value) in change.split("→")[1]


def test_a_name_that_looks_like_a_number_or_a_date_stays_as_typed(load):
    assert [load(f"name: {name}")["name"] for name in ("2024.10", "2024-01-02")] == [
        "2024.10",
        "2024-01-02",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("monte_carlo: {trails: 5}", "monte_carlo.trails: unknown key; did you mean trials"),
        ("stokes: [1, .nan, 0, 0]", "stokes: "),
        ("monte_carlo: {snr: [nan]}", "monte_carlo.snr: .*finite"),
        ("lambda_sweep: {lambdas: [-1e-5]}", "lambda_sweep.lambdas: .*greater than 0"),
        ("sparse: {lambda: -1}", "sparse.lambda"),
        ("timing: {exposure_time: 0.0105}", "exposure_time .* no whole multiple of step_time"),
        ("monte_carlo: {trials: 2.5}", "monte_carlo.trials"),
        ("monte_carlo: {trials: 1e9}", "monte_carlo.trials"),
        ("monte_carlo:\n  snr: 100,1000", "monte_carlo.snr: should be a list"),
        ("monte_carlo: {snr: [1e3, 1000]}", "twice"),
        ("seed: yes", "seed"),
        ("seed: 1\nseed: 2", 'line 2: .* duplicate key "seed"'),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
            "the number of aliases",
        ),
        ("name: ../up", "name"),
        ("name: reference", "name"),
        ("compare: {dead_time: 0.02}", "dead_time"),
        ("compare: {schemes: [fourstate]}", "compare.schemes"),
        ("compare: {methods: [shared]}", "methods: shared needs many pixels"),
        ("monte_carlo: {schemes: [fourstate]}", "monte_carlo.schemes: scheme must be one of"),
        ("monte_carlo.trials: 5", "--set monte_carlo.trials="),
        ("coherance: {trials: 5}", "coherance: unknown key; did you mean coherence"),
        ("vary: {key: timing.exposure}", "vary.key: the key must be one of timing.exposure_time"),
        ("vary: {values: [3e-3]}", "vary.values: at timing.exposure_time = 0.003: duration"),
        ("vary: {key: modulation.keep, values: [2.5]}", "vary.values: at modulation.keep = 2.5"),
        ("vary: {key: seeing.sample_time}", "vary.values: list them"),
        ("vary: {methods: [shared]}", "vary.methods: shared needs many pixels"),
        ("turbulence: {exposures: [3, 100]}", "turbulence.exposures"),
        ("seed: [1", "not valid YAML"),
        ("just words", "key: value"),
    ],
)
def test_a_bad_config_names_the_file_and_the_key(load, content, cause):
    with pytest.raises(InputError, match=rf"mine\.yaml: .*{cause}"):
        load(content)


def test_a_comparisons_sample_time_applies_to_the_studys_own_series(load, tmp_path):
    np.savetxt(tmp_path / "m.csv", np.random.default_rng(0).normal(size=(2000, 2)), header="x y")
    config = load(f"seeing: {{table: {tmp_path}/m.csv}}\ncompare: {{seeing_sample_time: 5e-3}}")
    settings = with_contents(checked.comparison(config, config["compare"]))
    assert settings["source"].sample_time == 5e-3
