"""One entry to the compiled loops of every loss that has them. `packed.py` says what they do."""

from .._core.arrays import Array
from .._core.rounding import EPS
from .._jit import subroutine
from .gamma import evaluate_gamma, slack_gamma
from .logistic import evaluate_logistic, slack_logistic
from .multinomial import evaluate_multinomial, hessian_multinomial, slack_multinomial
from .packed import COX, GAMMA, LOGISTIC, MULTINOMIAL, POISSON, SQUARED, Packed
from .poisson import evaluate_poisson, slack_poisson
from .risk_sets import evaluate_cox, hessian_cox, slack_cox
from .squared import evaluate_squared, slack_squared


@subroutine
def evaluate(data: Packed, z: Array, gradient: Array, state: Array) -> tuple[float, float]:
    if data.kind == SQUARED:
        return evaluate_squared(data, z, gradient, state)
    if data.kind == LOGISTIC:
        return evaluate_logistic(data, z, gradient, state)
    if data.kind == POISSON:
        return evaluate_poisson(data, z, gradient, state)
    if data.kind == GAMMA:
        return evaluate_gamma(data, z, gradient, state)
    if data.kind == MULTINOMIAL:
        return evaluate_multinomial(data, z, gradient, state)
    return evaluate_cox(data, z, gradient, state)


@subroutine
def slack(data: Packed, gradient: Array, state: Array, dual: Array, scale: float) -> float:
    if data.kind == SQUARED:
        return slack_squared(data, gradient, state, dual, scale)
    if data.kind == LOGISTIC:
        return slack_logistic(data, gradient, state, dual, scale)
    if data.kind == POISSON:
        return slack_poisson(data, gradient, state, dual, scale)
    if data.kind == GAMMA:
        return slack_gamma(data, gradient, state, dual, scale)
    if data.kind == MULTINOMIAL:
        return slack_multinomial(data, gradient, state, dual, scale)
    return slack_cox(data, state, dual, scale, EPS)


@subroutine
def hessian(data: Packed, state: Array, v: Array, out: Array) -> None:
    if data.kind == MULTINOMIAL:
        hessian_multinomial(data, state, v, out)
    elif data.kind == COX:
        hessian_cox(data, state, v, out)
    else:
        for i in range(v.size):
            out[i] = state[0, i] * v[i]
