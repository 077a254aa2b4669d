"""`cube.fitd.fit`, against xarray's curvefit and SciPy."""

import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit

import fitd
import fitd.xarray

DECAY, START = "a*exp(-x/tau) + c", {"a": 4.0, "tau": 1.5, "c": 0.5}


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


def decays(rows=3, columns=4, points=30):
    random, time = np.random.default_rng(1), np.linspace(0, 8, points)
    y = random.normal(decay(time, 5, random.uniform(1, 3, (rows, columns, 1)), 1), 0.02)
    coordinates = {"time": time, "row": ("row", 10.0 * np.arange(rows), {"units": "mm"}), "sample": "A"}
    return xr.DataArray(y, coordinates, ("row", "column", "time"))


def assert_as_curvefit(maps, cube):
    peer = cube.curvefit("time", decay, p0=START)
    for name in START:
        error = np.sqrt(peer.curvefit_covariance.sel(cov_i=name, cov_j=name))
        np.testing.assert_allclose(maps[name], peer.curvefit_coefficients.sel(param=name), rtol=1e-4)
        np.testing.assert_allclose(maps[f"{name}_stderr"], error, rtol=1e-3)


def never(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("model", [DECAY, "a*exp(-time/tau) + c", "a*exp(-t/tau) + c", decay])
def test_maps_agree_with_curvefit_and_keep_coordinates(model):
    cube = decays().transpose("row", "time", "column").assign_coords(height=(("row", "column"), np.ones((3, 4))))
    maps = cube.fitd.fit(model, along="time", start=START, derived={"rate": "1/tau"})
    assert_as_curvefit(maps, cube)
    assert maps.ok.all() and maps.tau.dims == ("row", "column") and maps.row.units == "mm"
    assert set(maps.coords) == {"row", "sample", "height"}
    np.testing.assert_allclose(maps.rate_stderr, maps.tau_stderr / maps.tau**2)


def test_nan_and_masked_points_are_left_out_and_an_empty_pixel_is_marked():
    cube = decays()
    cube[0, 1, 3:6] = cube[2, 2] = np.nan
    spike = cube.time == cube.time[9]
    maps = (cube + 50 * spike).fitd.fit(DECAY, "time", mask=spike | (cube.row == 10), start=START)
    assert_as_curvefit(maps, cube.where(~spike & (cube.row != 10)))
    assert maps.ok.sum() == 7 and maps.warnings.fitd.names()[2, 2] == "not_fitted"
    assert maps.stop_reason.fitd.names()[2, 2] == "invalid_data"


@pytest.mark.parametrize("chunks", [None, {"row": 1, "column": 1}, {"row": (6, 1, 0), "time": 2}, {"row": (6, 1, 0)}])
@pytest.mark.parametrize("dims", [("row",), ("time",), ("time", "row")])
def test_arguments_follow_their_names_where_shapes_could_mislead(dims, chunks):
    cube, random = decays(7, 1, 7), np.random.default_rng(2)
    sigma = xr.DataArray(random.uniform(0.01, 0.05, (7,) * len(dims)), dims=dims)
    delay = cube.time + xr.DataArray(random.uniform(0, 1, 7), dims="row")
    offset = xr.DataArray(random.uniform(0.99, 1.01, 7), dims="row")
    keywords = {"x": delay, "sigma": sigma, "start": START | {"c": offset}, "fixed": ["c"]}
    maps = (cube.chunk(chunks) if chunks else cube).fitd.fit(DECAY, "time", **keywords).compute()
    for row in range(7):
        x, errors = delay.isel(row=row), sigma.broadcast_like(cube).isel(row=row, column=0).values
        y = cube[row, 0] - offset[row]
        values, covariance = curve_fit(lambda x, a, tau: decay(x, a, tau, 0), x, y, [5, 2], errors, True)
        np.testing.assert_allclose([maps.a[row, 0], maps.tau[row, 0]], values, rtol=1e-4)
        np.testing.assert_allclose(maps.tau_stderr[row, 0], covariance[1, 1] ** 0.5, rtol=1e-3)


def test_each_fit_has_its_own_bounds():
    most = xr.DataArray([0.9, 9, 9, 0.8], dims="column")
    maps = decays().fitd.fit(DECAY, "time", bounds={"tau": (0.1, most)})
    assert (maps.tau[:, [0, 3]] == [0.9, 0.8]).all() and (maps.ok == (most > 1)).all()


def test_nothing_is_computed_until_asked():
    cube = decays()
    lazy = cube.chunk(time=7, row=2)
    with dask.config.set(scheduler=never):
        keywords = {"start": START | {"a": lazy.max("time"), "c": lazy.min()}, "mask": lazy > 99, "covariance": True}
        maps = lazy.fitd.fit(decay, "time", x=lazy.time + 0 * lazy[0, 0].drop_vars("row"), include=(-1, 9), **keywords)
        assert all(each.chunks for each in maps.values()) and maps.warnings.fitd.names().chunks
    maps = maps.compute()
    assert_as_curvefit(maps, cube)
    np.testing.assert_allclose(maps.covariance.sel(cov_i="a", cov_j="a"), maps.a_stderr**2)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_service_gives_the_same(client, is_lazy):
    cube = decays()
    cube[0, 0] = np.nan
    keywords = {"sigma": 0.02 + 0 * cube.row, "start": START}
    remote = (cube.chunk(row=2) if is_lazy else cube).fitd.fit(DECAY, "time", client=client, **keywords)
    xr.testing.assert_identical(remote.compute(), cube.fitd.fit(DECAY, "time", **keywords))


def test_square_images_of_integers():
    def spot(at, a, u0, v0, s):
        return a * np.exp(-((at[0] - u0) ** 2 + (at[1] - v0) ** 2) / (2 * s**2))

    u, v = xr.DataArray(np.arange(9.0), dims="u"), xr.DataArray(np.arange(9.0) / 2, dims="v")
    frames = spot((u, v), xr.DataArray(1000 + 10 * np.arange(9), dims="frame"), 5, 1.5, 1.2)
    frames = frames.round().astype(np.uint16).assign_coords(u=u, v=v).transpose("v", "frame", "u")
    peer = frames.curvefit(["u", "v"], spot, p0={"a": 900, "u0": 4, "v0": 2}).curvefit_coefficients
    by_name = frames.fitd.fit("a*exp(-((u - u0)**2 + (v - v0)**2)/(2*s**2))", along=("u", "v"))
    np.testing.assert_allclose(by_name[["a", "u0", "v0"]].to_dataarray().T, peer[:, :3], rtol=1e-5)
    built_in = frames.chunk(frame=4, u=3).fitd.fit("gaussian_2d", along=("v", "u"), x={"x": "u", "y": "v"})
    np.testing.assert_allclose(built_in.centerx, peer.sel(param="u0"), rtol=1e-5)


def test_one_curve_and_other_coordinates():
    curve = decays()[0, 0]
    assert_as_curvefit(curve.fitd.fit(DECAY, "time"), curve)
    assert_as_curvefit(curve.chunk().fitd.fit(DECAY, "time"), curve)
    assert_as_curvefit(curve.drop_vars("time").fitd.fit(DECAY, "time"), curve.assign_coords(time=np.arange(30)))
    curve = curve.assign_coords(delay=2 * curve.time)
    assert_as_curvefit(curve.fitd.fit(DECAY, "delay"), curve.assign_coords(time=2 * curve.time))


def test_times_count_in_seconds():
    cube, first = decays(points=9), np.datetime64("2024-05-01T12:00:00", "ns")
    elapsed = np.arange(9) * np.timedelta64(1000, "ms")
    assert_as_curvefit(cube.assign_coords(time=elapsed).fitd.fit(DECAY, "time"), cube)
    maps = cube.assign_coords(time=first + elapsed).fitd.fit(DECAY, "time")
    assert_as_curvefit(maps, cube)
    assert maps.time_origin == first


def test_complex_data():
    x = xr.DataArray(np.linspace(0, 3, 20), dims="f")
    gain = xr.DataArray([1 + 2j, 3 - 1j], dims="port")
    data = (gain / (1 + 0.7j * x)).assign_coords(f=x).chunk(port=1)
    maps = data.fitd.fit("g/(1 + 1j*f*tau)", "f", start={"g": 1 + 1j, "tau": 1}).compute()
    np.testing.assert_allclose(maps.g, gain)
    np.testing.assert_allclose(maps.tau, 0.7)


def test_names_that_clash_get_an_underscore():
    with pytest.warns(UserWarning, match="is taken"):
        maps = decays().fitd.fit("row*exp(-x/ok) + c", "time")
    assert_as_curvefit(
        maps.rename(row="line").rename(row_="a", row_stderr="a_stderr", ok="tau", ok_stderr="tau_stderr"), decays()
    )
    assert maps.ok_.dtype == bool


@pytest.mark.parametrize("is_lazy", [False, True])
def test_maps_can_be_saved(tmp_path, is_lazy):
    cube = decays().chunk(row=1) if is_lazy else decays()
    maps = cube.fitd.fit("exponential + constant", "time", covariance=True)
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    saved = xr.load_dataset(tmp_path / "maps.nc")
    xr.testing.assert_equal(saved, maps.compute())
    assert saved.ok.dtype == bool and (saved.warnings.fitd.names() == "").all()


CUBE = decays(30)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"along": "tim"}, "did you mean 'time'"),
        ({"along": "grid"}, "give x='grid'"),
        ({"along": ("time", "row"), "model": "a*time + b*y"}, "does not use 'row'"),
        ({"model": "a*exp(-x/time)"}, "either x or time"),
        ({"model": "gausian"}, "did you mean 'gaussian'"),
        ({"sigma": CUBE[::-1]}, "other values of 'row'"),
        ({"sigma": CUBE[:, :2]}, "2 values along 'column'"),
        ({"sigma": CUBE.rename(row="line")}, "the dimension 'line'"),
        ({"sigma": np.ones(30)}, "give it as a DataArray"),
        ({"start": {"a": np.ones(120)}}, "give it as a DataArray"),
        ({"start": {"a": CUBE}}, "cannot vary along 'time'"),
        ({"constants": {"c": CUBE.row}}, "name it in fixed="),
        ({"mask": CUBE}, "booleans"),
    ],
)
def test_bad_arguments_are_refused_at_once(keywords, message, is_lazy):
    cube = CUBE.assign_coords(grid=CUBE.row + CUBE.time)
    with pytest.raises(fitd.InvalidRequest, match=message):
        (cube.chunk() if is_lazy else cube).fitd.fit(**{"model": DECAY, "along": "time"} | keywords)


def test_chunks_cannot_be_chained():
    with pytest.raises(fitd.InvalidRequest, match="depend on the chunks"):
        CUBE.chunk().fitd.fit(DECAY, "time", chain=True)


def test_a_client_needs_none_of_the_fitting_code(service):
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["numba", "scipy", "fitd.api", "fitd.fitting", "fitd.formulas", "fitd.models"]))
import fitd.xarray, xarray
line = xarray.DataArray([[1, 3, 5, 7]], dims=("row", "x"))
print(line.fitd.fit("a*x + b", "x", client=fitd.Client("{service.address}")).a.round(6).item())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True, timeout=60) == "2.0\n"


@pytest.mark.parametrize("extra", ["xarray", "bluesky"])
def test_a_missing_package_names_its_extra(extra):
    program = f"import sys; sys.modules['{extra}'] = None; import fitd.{extra}"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert ended.stderr.endswith(f"fitd.{extra} needs {extra}: pip install 'fitd[{extra}]'\n")


@pytest.mark.parametrize("client", ["localhost:1", fitd.AsyncClient("localhost:1")], ids=["address", "asynchronous"])
def test_only_a_blocking_client_is_taken(client):
    with pytest.raises(fitd.InvalidRequest, match="client must be a fitd"):
        decays().fitd.fit(DECAY, along="time", client=client)
