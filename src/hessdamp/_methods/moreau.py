"""The Moreau envelope f_λ, which stands in for a non-smooth f and has the same minimisers."""

from .._core.arrays import Array, inner
from .._penalties.function import Function


def envelope_modulus(mu: float, smoothing: float) -> float:
    """The strong convexity of f_λ, if f has the modulus mu."""
    return mu / (1 + smoothing * mu)


def moreau_envelope(f: Function, smoothing: float) -> Function:
    prox, value, mu = f.prox, f.value, f.strong_convexity
    assert prox is not None

    def envelope_value(x: Array) -> float:
        assert value is not None
        p = prox(x, smoothing)
        return value(p) + inner(x - p, x - p) / (2 * smoothing)

    return Function(
        value=envelope_value if value else None,
        grad=lambda x: (x - prox(x, smoothing)) / smoothing,
        lipschitz=1 / smoothing,
        strong_convexity=envelope_modulus(mu, smoothing) if mu else None,
    )
