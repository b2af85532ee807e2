"""Arguments whose axes have names, as xarray's do, are matched by those names and not by position."""

import sys
from typing import Any


def is_labelled(value: object) -> bool:
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def unlabelled(value: Any) -> Any:
    """The NumPy or Dask array within."""
    return value.data if is_labelled(value) else value


def shares_dimensions(value: Any, y: Any) -> bool:
    return is_labelled(value) and set(value.dims) == set(y.dims)


def axis_named(name: str, axis: Any, y: Any) -> Any:
    """The position of a dimension of y that is given by its name. Anything else passes unchanged."""
    if not (isinstance(axis, str) and is_labelled(y)):
        return axis
    if axis not in y.dims:
        raise ValueError(f"{name} names the dimension {axis!r}, but y has the dimensions {y.dims}")
    return y.dims.index(axis)


def in_order_of(name: str, value: Any, y: Any) -> Any:
    """With its dimensions in y's order, if both are labelled."""
    if not (is_labelled(value) and is_labelled(y)) or value.dims == y.dims:
        return value
    if not set(value.dims) <= set(y.dims):
        if set(value.dims).isdisjoint(y.dims) and all(str(dim).startswith("dim_") for dim in value.dims):
            return value.data  # xarray's stand-ins for no names.
        raise ValueError(f"{name} has the dimensions {value.dims}, but y has {y.dims}")
    return value.transpose(*(dim for dim in y.dims if dim in value.dims))


def aligned(name: str, value: Any, y: Any) -> Any:
    """If both are labelled, the values at y's coordinates, in y's shape."""
    value = in_order_of(name, value, y)
    if not (is_labelled(value) and is_labelled(y)):
        return unlabelled(value)
    for dim in value.dims:
        if value.sizes[dim] != y.sizes[dim]:
            raise ValueError(
                f"{name} has {value.sizes[dim]} entries along dimension {dim!r}, y {y.sizes[dim]}"
            )
        if dim in value.indexes and dim in y.indexes and not value.indexes[dim].equals(y.indexes[dim]):
            if not (value.indexes[dim].is_unique and y.indexes[dim].isin(value.indexes[dim]).all()):
                raise ValueError(f"{name} and y have different coordinates along dimension {dim!r}")
            value = value.sel({dim: y.indexes[dim]})
    return value.variable.set_dims(dict(y.sizes)).transpose(*y.dims).data
