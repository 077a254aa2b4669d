"""Fits a whole cube as one batch, or a Dask array as a batch for each chunk."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fitd.errors import InvalidRequest
from fitd.result import BatchResult
from fitd.xarray.arguments import Arguments
from fitd.xarray.maps import COVARIANCE_DIMS, columns_of

FitBatch = Callable[..., BatchResult]
Fitted = tuple[BatchResult, Sequence[xr.Variable]]  # a batch that has the names, and an array for each of its columns

_NOT_BY_CHUNK = {
    "chain": "the answers would depend on the chunks",
    "progress": "Dask's ProgressBar shows it",
    "request_id": "each chunk is a job of its own",
}


def _fit(fit_batch: FitBatch, arguments: Arguments, blocks: Sequence[np.ndarray], **defaults: Any) -> BatchResult:
    fits = blocks[0].shape[: -len(arguments.along)]
    if math.prod(fits) == 1 and arguments.has_own_x:
        # fit_batch takes a lone row's x as shared, and would refuse the batch for a fault that should mark the row.
        twice = np.broadcast_to(blocks[0], (2, *blocks[0].shape))
        return fit_batch(**defaults | arguments.for_batch([twice, *blocks[1:]]))[:1]
    return fit_batch(**defaults | arguments.for_batch(blocks))


def _shaped(batch: BatchResult, fits: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return tuple(column.values.reshape(fits + column.values.shape[1:]) for column in columns_of(batch))


def fit_at_once(fit_batch: FitBatch, arguments: Arguments) -> Fitted:
    blocks = []
    for array, dims in zip(arguments.arrays, arguments.point_dims, strict=True):
        has_kept = len(dims) < array.ndim
        blocks.append(array.set_dims([*arguments.kept, *dims] if has_kept else dims).values)
    batch, dims = _fit(fit_batch, arguments, blocks), [*arguments.kept, *COVARIANCE_DIMS]
    maps = _shaped(batch, blocks[0].shape[: len(arguments.kept)])
    return batch, [xr.Variable(dims[: each.ndim], each) for each in maps]


def _sample(fit_batch: FitBatch, arguments: Arguments) -> BatchResult:
    """A batch of one row without data. It gives the result's names, and refuses a bad request before Dask runs."""
    blocks = []
    for array, dims in zip(arguments.arrays, arguments.point_dims, strict=True):
        is_at_hand = array.chunks is None and len(dims) == array.ndim
        shape = [array.sizes[dim] for dim in dims]
        blocks.append(array.transpose(*dims).values if is_at_hand else np.ones(shape, array.dtype))
    blocks[0] = np.full(arguments.shape, np.nan, np.result_type(blocks[0], float))
    return _fit(fit_batch, arguments, blocks)


def _in_whole_fits(arguments: Arguments) -> list[xr.Variable]:
    """The arrays in like chunks, none of which cuts through a fit."""
    cube, whole = arguments.arrays[0], dict.fromkeys(arguments.along, -1)
    if cube.chunks is None or any(len(cube.chunksizes[dim]) > 1 for dim in whole):
        # Joining the frames of a stack would otherwise put all of it in one chunk.
        cube = cube.chunk(whole | dict.fromkeys(arguments.kept, "auto"))
    return [cube, *(each.chunk({dim: cube.chunksizes[dim] for dim in each.dims}) for each in arguments.arrays[1:])]


def fit_lazily(fit_batch: FitBatch, arguments: Arguments) -> Fitted:
    for field, reason in _NOT_BY_CHUNK.items():
        if arguments.keywords.get(field):
            raise InvalidRequest(
                f"{field} does not apply to a Dask array, as {reason}; or load() the data first", field
            )
    sample, arrays = _sample(fit_batch, arguments), _in_whole_fits(arguments)
    columns, layout = columns_of(sample), arguments.without_values()
    workers = 1 if arrays[0].data.npartitions > 1 else None  # Dask has a thread for each core already

    def fit_chunk(*blocks: np.ndarray) -> tuple[np.ndarray, ...]:
        fits = blocks[0].shape[: -len(layout.along)]
        return _shaped(_fit(fit_batch, layout, blocks, workers=workers) if all(fits) else sample[:0], fits)

    sizes = dict.fromkeys(COVARIANCE_DIMS, len(sample.names)) if sample.covariance is not None else {}
    return sample, xr.apply_ufunc(
        fit_chunk,
        *arrays,
        input_core_dims=arguments.point_dims,
        output_core_dims=[COVARIANCE_DIMS[: column.values.ndim - 1] for column in columns],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes, "meta": tuple(column.values[:0] for column in columns)},
        keep_attrs=False,
    )
