"""Which coefficients are in play along the compiled path."""

from ..._core.arrays import Array
from ..._core.vectors import largest
from ..._jit import inlined, subroutine
from .point import score_of
from .space import CORRELATION, MEMBERS, SCORE, X_BEFORE, Space, X


@subroutine
def admit(space: Space, least: float, fewest: int) -> None:
    """Bring in what scores above `least`; if that is more than the members and `fewest`, only the highest."""
    scores, ids, places, count = space.entries[SCORE], space.ids, space.places, space.counts[MEMBERS]
    room, low, high = max(count, fewest), least, largest(scores)
    for id_ in ids[:count]:
        scores[id_] = 0.0
    for attempt in range(40):
        found = 0
        for id_ in range(scores.size):
            found += scores[id_] > least
        if found <= room and (2 * found >= room or not attempt):
            break
        low, high = (least, high) if found > room else (low, least)
        least = (low + high) / 2 if attempt < 39 else low
    for id_ in range(scores.size):
        if scores[id_] > least and room:
            _swap(ids, places, count, places[id_])
            count, room = count + 1, room - 1
    space.counts[MEMBERS] = count


@subroutine
def dismiss(space: Space, least: float) -> None:
    """Drop the members that are zero, were so at the last weight, and score below `least`."""
    entries, count = space.entries, space.intercepts
    for place in range(count, space.counts[MEMBERS]):
        id_ = space.ids[place]
        if (
            entries[X, id_]
            or entries[X_BEFORE, id_]
            or score_of(entries, id_, entries[CORRELATION, id_]) > least
        ):
            _swap(space.ids, space.places, count, place)
            count += 1
    space.counts[MEMBERS] = count


@inlined
def _swap(ids: Array, places: Array, a: int, b: int) -> None:
    ids[a], ids[b] = ids[b], ids[a]
    places[ids[a]], places[ids[b]] = a, b
