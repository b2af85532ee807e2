"""Factorisations that one call leaves with its result, for a later call that resumes from it.

Each is filed with a digest of the arrays that it was made from. So an array that has changed, in place or
not, finds nothing.
"""

import collections
import contextlib
import functools
import weakref
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from .arrays import Array

T = TypeVar("T")

# Only the latest results keep theirs, so that a long list of results takes no more memory than its answers.
_MOST_RESULTS = 4
_NARROWEST = 256  # Columns. The two products of a digest then cost about a tenth of the Gram matrix.
_LARGE = 2**14  # Entries of a matrix, from which two products are quicker than its checksums.


class Store:
    """It holds the latest of each kind that its call has used, whether it made that or inherited it."""

    def __init__(self, earlier: "Store | None" = None) -> None:
        self.entries: dict[Hashable, tuple[Hashable, Any]] = {}
        self.inherited = earlier.entries if earlier else {}

    def close(self) -> None:
        """Count it among the latest, and empty the one that it displaces."""
        self.entries, self.inherited = self.entries or self.inherited, {}
        if self.entries:
            _latest.append(weakref.ref(self))
        while len(_latest) > _MOST_RESULTS:
            with contextlib.suppress(IndexError):  # Another thread may have been quicker.
                if oldest := _latest.popleft()():
                    oldest.entries = {}


_latest: collections.deque[weakref.ref[Store]] = collections.deque()
_current: ContextVar[Store | None] = ContextVar("kept", default=None)


@contextlib.contextmanager
def using(store: Store) -> Iterator[None]:
    token = _current.set(store)
    try:
        yield
    finally:
        _current.reset(token)
        store.close()


def current() -> Store | None:
    return _current.get()


def made(kind: Hashable, sources: Any, make: Callable[[], T], anew: bool = False) -> T:
    """What `make` gave for equal sources, or else gives now. That must not refer to a user's array."""
    if (store := _current.get()) is None:
        return make()
    key, entry = digest(sources), store.entries.pop(kind, None) or store.inherited.get(kind)
    if anew or entry is None or entry[0] != key:
        del entry  # Frees the old one first.
        entry = key, make()
    store.entries[kind] = entry
    return entry[1]


def made_from(kind: str, matrix: Array, settings: list[Any], make: Callable[[], T]) -> T:
    """The same for what comes from a dense matrix's Gram matrix, unless a digest would cost as much."""
    return made(kind, [matrix, *settings], make) if min(matrix.shape) >= _NARROWEST else make()


def digest(source: Any) -> Hashable:
    """Of arrays, compressed sparse matrices, values that can be compared, and lists of these.

    Two checksums make 64 bits. A large matrix is told by its products with a fixed random vector on each
    side.
    """
    if isinstance(source, list | tuple):
        return tuple(map(digest, source))
    if hasattr(source, "indptr"):
        return source.format, source.shape, digest([source.indptr, source.indices, source.data])
    if not isinstance(source, np.ndarray):
        return source
    if source.ndim == 2 and source.size >= _LARGE and source.dtype == float:
        return digest([source @ _probe(source.shape[1]), _probe(len(source)) @ source])
    memory = np.ascontiguousarray(source).data
    return source.shape, source.dtype, zlib.crc32(memory), zlib.adler32(memory)


@functools.lru_cache(4)
def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)
