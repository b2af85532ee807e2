"""Choose the unknown that stands for each variable, so that its terms act on it directly.

A variable u whose terms are all g(Qu + b), with one b and one multiple Q of an orthogonal map, is replaced by
the unknown Qu + b. Those terms then have their usual prox, and Q⁻¹ moves into the data term.
"""

from collections.abc import Sequence

from ..._core.arrays import Array, double, is_complex, zero_like
from .affine import Variable, bare, like_of, stored, value_of
from .linear import Layout, Unknown, inverse_of, orthogonal_gain
from .terms import OnExpression


def unknown_for(
    variable: Variable, terms: Sequence[OnExpression], is_alone: bool
) -> tuple[Unknown, list[OnExpression]]:
    """With those of the terms whose argument it is. `terms` are all that hold the variable, but the loss.

    A variable that `is_alone` is not rotated unless it is shifted too: `solve` takes such a problem as it is.
    """
    plain = Unknown(like_of(variable))
    layout = Layout({variable: plain})
    own = [
        term for term in terms if len(term.variables) == 1 and is_complex(term.like) == is_complex(plain.like)
    ]
    offsets = [value_of(term.expression, {}) for term in own]
    is_reshape = [_is_reshape(term, variable) for term in own]
    if own and len(own) == len(terms) and _have_one_argument(own, is_reshape, offsets):
        part, offset, like = layout.linear_part(own[0].expression), offsets[0], _shaped(own, plain.like)
        assert part
        if part.K is None:
            origin = None if offset is None else -double(offset).reshape(plain.like.shape)
            return Unknown(like, origin=origin), own
        K = layout.operator(part, like.shape)
        if (offset is not None or not is_alone) and (gain := orthogonal_gain(K, plain.like)):
            inverse = inverse_of(K, gain)
            return Unknown(like, K, inverse, None if offset is None else -inverse(double(offset))), own
    direct = [term for term, flag, b in zip(own, is_reshape, offsets, strict=True) if flag and b is None]
    like = _shaped(direct, plain.like)
    return Unknown(like), [term for term in direct if term.takes_any_shape or term.like.shape == like.shape]


def _is_reshape(term: OnExpression, variable: Variable) -> bool:
    return bare(term.expression) == variable


def _shaped(terms: Sequence[OnExpression], like: Array) -> Array:
    """In the shape that the first term to care about it wants."""
    terms = [term for term in terms if not term.takes_any_shape or term.like.size != like.size] or terms
    return zero_like(stored(terms[0].like.shape), like.dtype) if terms else like


def _have_one_argument(
    terms: Sequence[OnExpression], is_reshape: list[bool], offsets: list[Array | None]
) -> bool:
    if all(term.expression is terms[0].expression for term in terms):
        return True
    first = offsets[0]
    if not all(is_reshape) or first is None or len({t.like.shape for t in terms}) > 1:
        return False
    return all(offset is not None and (offset == first).all() for offset in offsets)
