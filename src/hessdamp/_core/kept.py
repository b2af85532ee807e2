"""Factorisations that one call leaves with its result, for a later call that resumes from it.

Each is filed under a digest of all the arrays that it was made from. So an array that has changed, in place
or not, finds nothing.
"""

import collections
import contextlib
import weakref
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Only the latest results keep theirs, so that a long list of results takes no more memory than its answers.
_MOST_RESULTS = 4


class Store:
    """It has one place for each kind of factorisation, which holds the latest."""

    def __init__(self, earlier: "Store | None" = None) -> None:
        self.entries: dict[str, tuple[Hashable, Any]] = dict(earlier.entries) if earlier else {}

    def closed(self) -> "Store":
        """Count it among the latest, and empty the one that it displaces."""
        if self.entries:
            _latest.append(weakref.ref(self))
        while len(_latest) > _MOST_RESULTS:
            with contextlib.suppress(IndexError):  # Another thread may have been quicker.
                if oldest := _latest.popleft()():
                    oldest.entries = {}
        return self


_latest: collections.deque[weakref.ref[Store]] = collections.deque()
_current: ContextVar[Store | None] = ContextVar("kept", default=None)


@contextlib.contextmanager
def using(store: Store) -> Iterator[None]:
    token = _current.set(store)
    try:
        yield
    finally:
        _current.reset(token)


def made(kind: str, sources: list[Any], make: Callable[[], T]) -> T:
    """What `make` gave for equal sources, or else gives now. It must not refer to an array of the user's."""
    if (store := _current.get()) is None:
        return make()
    key, entry = digest(sources), store.entries.get(kind)
    if entry is None or entry[0] != key:
        del entry
        store.entries.pop(kind, None)  # Frees the old one first.
        entry = store.entries[kind] = key, make()
    return entry[1]


def is_at_hand(kind: str) -> bool:
    """Whether there is one of this kind, which may or may not fit."""
    store = _current.get()
    return store is not None and kind in store.entries


def digest(source: Any) -> Hashable:
    """Of numbers, arrays, compressed sparse matrices and lists of them. Two checksums make 64 bits."""
    if isinstance(source, list | tuple):
        return tuple(map(digest, source))
    if hasattr(source, "indptr"):
        return source.format, source.shape, digest([source.indptr, source.indices, source.data])
    if not isinstance(source, np.ndarray):
        return source
    is_turned = source.flags.f_contiguous
    memory = np.ascontiguousarray(source.T if is_turned else source).data
    return source.shape, source.dtype.str, is_turned, zlib.crc32(memory), zlib.adler32(memory)
