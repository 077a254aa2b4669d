"""Importing this gives every DataArray a `fitd`: `cube.fitd.fit(model, along="energy")`."""

import importlib.util

if importlib.util.find_spec("xarray") is None:
    raise ModuleNotFoundError("fitd.xarray needs xarray: pip install 'fitd[xarray]'", name="xarray")

from fitd.xarray.accessor import Accessor

__all__ = ["Accessor"]
