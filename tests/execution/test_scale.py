import itertools
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from measures import errors

from subnyquist import demodulate, simulate
from subnyquist.core.blocks import blocks
from subnyquist.execution import reader, tasks


@pytest.fixture(scope="module")
def series():
    held = {"scheme": "flc_naive", "dwell": 10, "periodic": False}
    return [simulate(duration=duration, **held) for duration in (0.2, 6, 60)]


@pytest.mark.parametrize("method", ["gaussian", "sparse", "linear"])
def test_a_minute_works_in_memory_that_grows_with_the_duration(series, method):
    demodulate(series[0], method)  # loads the code
    peaks = []
    for seen in series[1:]:
        tracemalloc.start()
        result = demodulate(seen, method)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] <= 15 * peaks[0]
    assert np.abs(errors(result, seen)).max() < (2e-3 if method == "linear" else 1e-4)


def test_a_dask_dataset_stays_lazy_and_runs_on_a_cluster():
    seen = simulate(scheme="cube", trials=12, noise="photon")
    started, chunked = (
        [],
        {k: seen[k].chunk(trial=5, exposure=50) for k in ("counts", "counts_error")},
    )
    with Callback(start=started.append):
        lazy = {
            method: demodulate(seen.assign(chunked), method)
            for method in ("gaussian", "sparse", "linear")
        }
    assert not started
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        for method, result in lazy.items():
            assert all(variable.chunks for variable in result.data_vars.values())
            xr.testing.assert_allclose(result.compute(), demodulate(seen, method), 1e-6, 1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_blocks_tile_any_shape_in_order(seed):
    rng = np.random.default_rng(seed)
    shape, limit = rng.integers(1, 9, rng.integers(0, 4)), int(rng.integers(1, 60))
    numbered = np.arange(shape.prod()).reshape(shape)
    parts = [numbered[tuple(b.values())].ravel() for b in blocks(dict(enumerate(shape)), limit)]
    assert max(map(len, parts)) <= limit
    assert list(itertools.chain(*parts)) == list(range(numbered.size))


def test_a_streamed_cube_equals_one_in_memory_on_any_number_of_cores(cli, monkeypatch):
    seen = simulate(scheme="cube", trials=300, noise="photon").drop_vars("true_seeing")
    cube = seen.coarsen(trial=20).construct(trial=("y", "x")).transpose("exposure", ...)
    cube = cube.assign_coords(x=np.arange(20) / 2, slit=("y", np.arange(15) ** 2), day=3)
    cube.to_netcdf("cube.nc")
    monkeypatch.setattr(reader, "SLAB_PIXELS", (170, 170))
    monkeypatch.setattr(tasks, "BATCHES_PER_TASK", 1)
    assert cli("demodulate cube.nc -o one.nc -j 1 --method gaussian").status == 0
    assert cli("demodulate cube.nc -o two.nc -j 2 --keep-seeing").status == 0
    one, two = xr.load_dataset("one.nc"), xr.load_dataset("two.nc")
    xr.testing.assert_identical(one, two.drop_vars("seeing"))
    xr.testing.assert_allclose(two, demodulate(cube, "gaussian"), 1e-6, 1e-9)
