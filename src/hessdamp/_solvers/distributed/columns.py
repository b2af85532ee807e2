"""Which columns the Hessian is formed in."""

import numpy as np
import scipy

from ..._core.arrays import Array, Sparse
from ..._penalties.term import Directions, Term

MAX_COLUMNS = 2000  # A Hessian or a triangle of 32 MB.
_FEW = 100


def sparse_basis(directions: Directions | None, x: Array | None = None) -> Sparse | None:
    """The directions that are free, or clear of their bounds at x."""
    if directions is None:
        return None
    chosen = directions.rises & directions.falls if x is None else directions.is_inside(x)
    basis = (
        directions.basis @ scipy.sparse.eye_array(chosen.size, format="csc")[:, chosen]
        if scipy.sparse.issparse(directions.basis)
        else scipy.sparse.csc_array(directions.basis @ np.eye(chosen.size)[:, chosen])
    )
    return basis if chosen.any() else None


def ignored_columns(term: Term) -> Array:
    basis = sparse_basis(term.unridged.directions)
    return np.zeros(0, np.intp) if basis is None else np.unique(basis.tocoo().row)


def working_set(term: Term, x: Array, gradient: Array | None, lengths: Array) -> Array:
    """The columns in use, and as many again with the largest correlations. Groups come whole."""
    rest = term.unridged
    if x.size <= 2 * _FEW or rest.blocks is None:
        return np.arange(x.size)
    each, labels, _ = rest.blocks
    if not each.is_cone or (labels is None and not np.any(each.strength)):  # No coefficient rests at zero.
        return np.arange(x.size)
    labels = np.arange(x.size) if labels is None else labels
    sizes = np.bincount(labels)
    chosen = np.zeros(len(sizes), bool)
    chosen[labels[x.reshape(-1) != 0]] = chosen[labels[ignored_columns(term)]] = True
    if gradient is not None:
        # Those that would leave zero now come first, then those that would at half the weight.
        entries = (rest.prox(-gradient.reshape(x.shape), step).reshape(-1) for step in (0.5, 1.0))
        scores = [np.bincount(labels, (entry / np.where(lengths > 0, lengths, 1)) ** 2) for entry in entries]
        order = np.lexsort(scores)[::-1]
        order = order[~chosen[order] & (scores[0][order] > 0)]
        used = int(sizes[chosen].sum())
        room = max(_FEW, min(used, MAX_COLUMNS - used - int(sizes.max())))
        chosen[order[np.cumsum(sizes[order]) - sizes[order] < room]] = True
    return np.flatnonzero(chosen[labels])
