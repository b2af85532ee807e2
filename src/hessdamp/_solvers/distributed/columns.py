"""Which columns the Hessian is formed in."""

import numpy as np

from ..._core.arrays import Array
from ..._penalties.group import Grouped
from ..._penalties.separable import Separable
from ..._penalties.squared_l2 import split_ridge
from ..._penalties.term import Term

MAX_COLUMNS = 2000  # A Hessian or a triangle of 32 MB.
_FEW = 100


def is_sparse_penalty(term: Term) -> bool:
    """Whether most coefficients may rest at zero while the others move."""
    rest = split_ridge(term)[0]
    each = rest.each if isinstance(rest, Grouped) else rest
    return isinstance(each, Separable) and each.is_cone and (each is not rest or bool(np.any(each.strength)))


def ignored_columns(term: Term) -> Array:
    basis = split_ridge(term)[0].null_basis()
    return np.zeros(0, np.intp) if basis is None else np.unique(basis.tocoo().row)


def working_set(term: Term, x: Array, gradient: Array | None, lengths: Array) -> Array:
    """The columns in use, and as many again that the gradient pulls hardest. Groups come whole."""
    if x.size <= 2 * _FEW or not is_sparse_penalty(term):
        return np.arange(x.size)
    rest = split_ridge(term)[0]
    labels = rest.labels if isinstance(rest, Grouped) else np.arange(x.size)
    sizes = np.bincount(labels)
    chosen = np.zeros(len(sizes), bool)
    chosen[labels[x.reshape(-1) != 0]] = chosen[labels[ignored_columns(term)]] = True
    if gradient is not None:
        # Those that would leave zero now come first, then those that would at half the weight.
        pulls = (rest.prox(-gradient.reshape(x.shape), step).reshape(-1) for step in (0.5, 1.0))
        scores = [np.bincount(labels, (pull / np.where(lengths > 0, lengths, 1)) ** 2) for pull in pulls]
        order = np.lexsort(scores)[::-1]
        order = order[~chosen[order] & (scores[0][order] > 0)]
        used = int(sizes[chosen].sum())
        room = max(_FEW, min(used, MAX_COLUMNS - used - int(sizes.max())))
        chosen[order[np.cumsum(sizes[order]) - sizes[order] < room]] = True
    return np.flatnonzero(chosen[labels])
