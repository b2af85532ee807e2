"""Data split by rows, and the one way it is read: a pass that maps over the blocks and reduces in a tree."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from ..._core import checks
from .block import Block

_FAN_IN = 8

Chunked = Any  # A Dask array, or what can be split like one.


def uses_dask(*arrays: object) -> bool:
    return any(type(array).__module__.startswith("dask.") for array in arrays)


class Rows:
    """A, y and the weights, in matching blocks. Only y and the weights are kept in the workers' memory."""

    def __init__(
        self,
        A: Chunked,
        y: Chunked,
        sample_weight: Chunked,
        offset: Chunked = None,
        of_residual: bool = False,
    ) -> None:
        import dask
        from dask.task_spec import TaskRef

        if not uses_dask(A):
            name = "y" if uses_dask(y) else "offset" if uses_dask(offset) else "sample_weight"
            raise TypeError(f"{name} is a Dask collection but A is not; pass {name}.compute()")
        A, y = _checked("A", A), _checked("y", y)
        if A.ndim != 2:
            raise ValueError(f"A must have two dimensions, not shape {A.shape}")
        if y.ndim not in (1, 2) or y.shape[0] != A.shape[0]:
            raise ValueError(f"y has shape {y.shape}, but A has {A.shape[0]} rows")
        if A.numblocks[1] > 1:
            A = A.rechunk({0: "auto", 1: -1})
        given = {"y": y}
        if sample_weight is not None:
            given["weights"] = _by_rows("sample_weight", sample_weight, y.shape)
        if offset is not None:
            offset = _by_rows("offset", offset, y.shape).astype(float)
            given["offset"] = np.broadcast_to(offset[:, None] if offset.ndim < y.ndim else offset, y.shape)
        given = {name: _split_like(A, vector) for name, vector in given.items()}
        if of_residual and offset is not None:
            given["y"] = given["y"] - given.pop("offset")
        vectors = dask.persist(*given.values())
        kept = dict(zip(given, vectors, strict=True))
        self.y, self.weights, self.offset = kept["y"], kept.get("weights"), kept.get("offset")
        self._names = tuple(kept)
        self.shape, self.dtype = A.shape, A.dtype
        # The graph of the blocks is made once. It keeps their recipes, so lost ones are made again.
        self._graph: dict[Any, Any] = {}
        keys = []
        for array in (A, *vectors):
            blocks = array.to_delayed().reshape(-1)
            self._graph.update(blocks[0].dask)
            keys.append([TaskRef(block.key) for block in blocks])
        ends = accumulate(A.chunks[0])
        self._blocks = [
            (end - height, end, *block_keys)
            for height, end, *block_keys in zip(A.chunks[0], ends, *keys, strict=True)
            if height
        ]

    def reduce(self, work: Callable[[Block], Any], merge: Callable[[Sequence[Any]], Any]) -> Any:
        """One pass over the data and one round trip. Results are merged in the order of the rows."""
        from dask.delayed import Delayed
        from dask.task_spec import DataNode, List, Task, TaskRef

        name = f"hessdamp-{uuid.uuid4().hex}"
        graph = {**self._graph, name: DataNode(name, _Message(work, self._names))}
        level: list[Any] = [(f"block-{name}", i) for i in range(len(self._blocks))]
        for key, block in zip(level, self._blocks, strict=True):
            graph[key] = Task(key, _visit, TaskRef(name), *block)
        while len(level) > 1:
            groups = [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)]
            level = [(f"merge-{name}", len(groups), i) for i in range(len(groups))]
            for key, group in zip(level, groups, strict=True):
                graph[key] = Task(key, merge, List(*map(TaskRef, group)))
        return Delayed(level[0], graph).compute()


@dataclass(frozen=True, eq=False)
class _Message:
    """Travels as one node of the graph, so a worker receives it once however many blocks it has."""

    work: Callable[[Block], Any]
    names: tuple[str, ...]  # Of the vectors that come with each block.


def _visit(message: _Message, start: int, end: int, A: Chunked, *vectors: Chunked) -> Any:
    return message.work(Block.of(A, slice(start, end), **dict(zip(message.names, vectors, strict=True))))


def _checked(name: str, value: Chunked) -> Any:
    import dask.array as da

    if hasattr(value, "toarray"):
        raise TypeError(f"{name} must be a dense array; pass {name}.toarray()")
    if not uses_dask(value):
        return checks.numeric(name, value)
    if not isinstance(value, da.Array):
        raise TypeError(f"{name} must be a Dask array; pass {name}.to_dask_array(lengths=True)")
    if any(math.isnan(length) for length in value.shape):
        raise ValueError(f"{name} has chunks of unknown size; call {name}.compute_chunk_sizes() first")
    if value.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not entries of type {value.dtype}")
    if value.size == 0:
        raise ValueError(f"{name} is empty: its shape is {value.shape}")
    return value


def _by_rows(name: str, value: Chunked, shape: tuple[int, ...]) -> Any:
    values = _checked(name, value)
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if values.shape not in ((), shape[:1], shape):
        raise ValueError(f"{name} has shape {values.shape}; it needs {shape[:1]} or y's shape {shape}")
    return values if values.ndim else np.broadcast_to(values, shape[:1])


def _split_like(A: Chunked, vector: Chunked) -> Any:
    import dask.array as da

    chunks = (A.chunks[0], *vector.shape[1:])
    return vector.rechunk(chunks) if uses_dask(vector) else da.from_array(vector, chunks, name=False)
