"""The discrete theorems, and that the same checks catch a wrong method."""

import dataclasses

import numpy as np
import pytest
from functions import kinked, log_cosh, quadratic, quartic

import hessdamp as hd

FLAT = quadratic((0, 1e-3, 0.1, 1, 10))
SCALED = {"alpha": 7, "beta": lambda k: 0.05 * k, "b": lambda k: k * k, "step": 1e-3}
PAIRS = [
    *(
        (m, c)
        for m in (hd.IGAHD(), hd.IGAHD(alpha=5, beta=0.0), hd.FISTA())
        for c in (FLAT, log_cosh(), quartic())
    ),
    (hd.IGAHD(smoothing=0.1), kinked()),
    *((m, c) for m in (hd.IPAHD(step=0.05), hd.IPAHD(**SCALED)) for c in (FLAT, log_cosh(), quartic())),
    *((m, c) for m in (hd.IPAHD_NS(step=0.02), hd.IPAHD_NS(**SCALED)) for c in (kinked(), kinked(0.1), FLAT)),
    *((m, c) for m in (hd.IPAHD_SC(), hd.IPAHD_SC(step=0.01)) for c in (quadratic(), log_cosh(0.5))),
    *(
        (m, c)
        for m in (hd.IPAHD_NS_SC(), hd.IPAHD_NS_SC(smoothing=0.1, step=0.01))
        for c in (kinked(0.5), quadratic())
    ),
    *((hd.IGAHD_SC.proved(c.f), c) for c in (quadratic(), quadratic((1, 1.5)), log_cosh(5.0))),
]


def faults(method, case, steps=150):
    theorem, run = method.guarantee(case.f), method.energies(case.f, case.x0, case.best, steps)
    assert theorem.holds and theorem.start < steps / 2
    proved = run.at >= theorem.start
    energy, noise = run.energy[proved], 1e-13 * run.weight[proved] + 1e-11 * run.energy[proved][0]
    checks = {
        "energy": energy[1:] <= theorem.factor * energy[:-1] + noise[1:],
        "bound": run.error[proved] <= run.bound[proved] + 1e-13,
    }
    return [name for name, passed in checks.items() if not passed.all()]


@pytest.mark.parametrize(("method", "case"), PAIRS)
def test_energy_falls_and_bounds_the_error(method, case):
    assert faults(method, case) == []


def flipped(method):
    """The method with the sign of its Hessian damping reversed in the steps, but not in its theory."""
    wrong = dataclasses.replace(method)
    object.__setattr__(wrong, "beta", -method.beta)

    class Flipped(type(method)):
        def _iterate(self, f, x0):
            return wrong._iterate(f, x0)

    return Flipped(**dataclasses.asdict(method))


@pytest.mark.parametrize(
    ("method", "case"),
    [
        (hd.IGAHD(beta=0.45), FLAT),
        (hd.IPAHD(beta=0.1, step=0.02), FLAT),
        (hd.IPAHD_NS(beta=0.25, step=0.09, smoothing=0.1), FLAT),
        (hd.IPAHD_SC(beta=0.05, step=0.002), quadratic()),
        (hd.IPAHD_NS_SC(beta=0.05, step=0.002, smoothing=0.01), quadratic()),
    ],
)
def test_a_flipped_sign_is_caught(method, case):
    assert faults(method, case) == []
    with np.errstate(all="ignore"):
        assert "energy" in faults(flipped(method), case)


def test_a_flipped_gradient_is_caught_in_igahd_sc():
    """Its theorem allows so little β that the energy falls with either sign; test_boxes pins the sign."""

    class Flipped(hd.IGAHD_SC):
        def _iterate(self, f, x0):
            return super()._iterate(dataclasses.replace(f, grad=lambda x: -f.grad(x)), x0)

    case = quadratic()
    assert faults(Flipped(**dataclasses.asdict(hd.IGAHD_SC.proved(case.f))), case) == ["energy", "bound"]


@pytest.mark.parametrize("case", [FLAT, log_cosh(), quartic()])
def test_igahd_gradients_are_summable_with_weight_k_squared(case):
    run = hd.IGAHD().energies(case.f, case.x0, case.best, 3000)
    sums = np.cumsum(run.at**2 * run.gradient_norm**2)
    assert sums[-1] - sums[1500] < 0.02 * sums[1500]


@pytest.mark.parametrize(("kind", "case"), [(hd.IPAHD, FLAT), (hd.IPAHD, quartic()), (hd.IPAHD_NS, kinked())])
def test_ipahd_gradient_sum_stays_below_the_first_energy(kind, case):
    method = kind(beta=0.3, step=0.09)
    start, run = method.guarantee(case.f).start, method.energies(case.f, case.x0, case.best, 200)
    total = 0.3 * 0.3 * (run.weight[start - 1 : -1] * run.gradient_norm[start:] ** 2).sum()
    assert 0 < total <= run.energy[start - 1]


@pytest.mark.parametrize("case", [quadratic((1, 2, 4)), log_cosh(5.0)])
@pytest.mark.parametrize("make", [hd.IGAHD_SC.proved, lambda f: hd.IPAHD_SC()])
def test_strongly_convex_gradient_sums_fall_linearly(make, case):
    method = make(case.f)
    q, run = method.guarantee(case.f).factor, method.energies(case.f, case.x0, case.best, 100)
    theta = 1 / (2 / q - 1)
    ratios = np.cumsum(theta**-run.at * run.gradient_norm**2) * (theta / q) ** run.at
    assert ratios[50:].max() <= ratios[:50].max()


def test_time_scaling_gives_the_faster_rate():
    case = quartic()
    for power, rate in [(0, "O(1/k²)"), (2, "O(1/k^4)")]:
        method = hd.IPAHD(alpha=7, beta=0.1, b=lambda k, power=power: k**power, step=0.1)
        error = method.energies(case.f, case.x0, case.best, 200).error
        assert method.guarantee(case.f).rate == rate
        # On x⁴ the error goes like the square of the worst case.
        assert np.log2(error[100] / error[200]) == pytest.approx(2 * (2 + power), rel=0.15)


def test_the_steps_from_which_the_theorems_apply():
    f = hd.Function(grad=lambda x: x, lipschitz=1)
    assert hd.IGAHD(alpha=3.1, beta=1.9).guarantee(f).start == 32
    constant, sampled = (hd.IPAHD(alpha=3.5, beta=2.1, b=b, step=0.25).guarantee(f) for b in (1, lambda k: 1))
    assert constant.start == sampled.start == np.ceil(1.5 / 0.5 * 2.1 / 0.5 + 2 / 0.5)
    assert hd.IPAHD(alpha=3.001, beta=0.1, b=lambda k: 1, step=1).guarantee(f).start in (2100, 2101)
    assert hd.IPAHD(alpha=3.45, beta=1, b=lambda k: 1 + 1 / k, step=1).guarantee(f).start == 5


@pytest.mark.parametrize(
    "method",
    [
        hd.IGAHD(alpha=2),
        hd.IGAHD(beta=0.21),
        hd.IGAHD(step=0.011),
        hd.IPAHD(alpha=3),
        hd.IPAHD(alpha=4, b=lambda k: k * k),
        hd.IPAHD_NS(b=lambda k: 2.0**k),
        hd.IPAHD_SC(beta=0.6),
        hd.IPAHD_NS_SC(beta=0.1, step=1),
        hd.IGAHD_SC(step=0.01),
    ],
)
def test_settings_outside_a_theorem_run_with_a_warning(method):
    case = quadratic()
    assert method.guarantee(case.f).holds is False
    with pytest.warns(UserWarning, match="without a guarantee"):
        assert hd.minimize(case.f, case.x0, method=method, tol=0, max_iter=3).n_iter == 3


@pytest.mark.filterwarnings("error")
def test_igahd_sc_default_is_unproved_silent_and_far_faster_than_the_proved_setting():
    case = quadratic((1, 30, 400), offset=1.0)
    proved = hd.IGAHD_SC.proved(case.f)
    assert not hd.IGAHD_SC().guarantee(case.f)
    assert not dataclasses.replace(proved, step=proved.step * 1.001).guarantee(case.f)
    slow, fast = (hd.minimize(case.f, case.x0, method=method) for method in (proved, hd.IGAHD_SC()))
    assert slow.converged and fast.converged and slow.n_iter > 10 * fast.n_iter
