import numpy as np
import pytest
from functions import iterates, kinked, log_cosh, quadratic, quartic
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid, solve_ivp

import hessdamp as hd
from hessdamp.dynamics import AVD, DIN, DIN_AVD, HBF, trajectory

CASES = [DIN_AVD.case_1(5, 1), DIN_AVD.case_2(5, 1), DIN_AVD.case_3(5, 2), DIN_AVD.case_4(5, 3, 5)]


def test_the_hessian_free_form_is_the_second_order_equation():
    gamma, beta, b = (lambda t: 1 + 2 / t), (lambda t: 1 + np.sin(t) / 2), np.sqrt
    times, x0, v0 = np.linspace(1, 8, 30), np.r_[1, -0.5], np.r_[0.3, 1]

    def field(t, state):
        x, v = state.reshape(2, 2)
        return np.r_[v, -gamma(t) * v - beta(t) * 12 * x**2 * v - b(t) * 4 * x**3]

    expected = solve_ivp(field, (1, 8), np.r_[x0, v0], "DOP853", times, rtol=1e-13, atol=1e-13).y.T
    for integrator in ("LSODA", "Radau"):
        path = trajectory(
            quartic().f, x0, times, gamma=gamma, beta=beta, b=b, v0=v0, integrator=integrator, tol=1e-11
        )
        assert_allclose(np.hstack([path.x, path.v]), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("system", "spectrum"),
    [
        (DIN_AVD(3.1, 1), (1, 1000)),  # ξ imaginary and real
        (AVD(3.1), (1, 1000)),
        (DIN_AVD(3.1, 1), (4, 4 + 1e-9)),  # critical with ζ imaginary, and next to it
        (DIN_AVD.case_2(1.5, 1), (4, 0)),  # ζ real
        (DIN_AVD.case_2(2, 1), (4, 0)),  # ζ = 0
        (DIN_AVD(1, 0.5), (16, 0)),
        (DIN_AVD(0, 0.5), (1, 30)),
        *((system, (0, 2)) for system in CASES),
        (DIN_AVD.case_4(5, 3, 8), (1, 1000)),  # Kummer's M and U are dependent
        (DIN_AVD.case_4(4.5, 0.5, 2), (1, 1000)),
        (HBF(2), (0, 1)),
        (DIN.strongly_convex(1), (1, 1000)),
    ],
    ids=repr,
)
def test_closed_forms_agree_with_the_integrator(system, spectrum):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    A, times, v0 = turn * spectrum @ turn.T, np.linspace(1, 10, 8), [0.5, -1]
    path = system.trajectory(hd.Function(grad=lambda x: A @ x), [1, 1], times, v0=v0)
    assert_allclose(system.closed_form(A, [1, 1], times, v0=v0), path.x, atol=1e-8, rtol=0)


def faults(system, case, times, path=None, noise=1e-9):
    run = system.energies(case.f, path or system.trajectory(case.f, case.x0, times), case.best)
    proved = np.isfinite(run.bound)
    assert proved.mean() > 0.5
    energy = run.energy[proved]
    decay = system.guarantee(case.f).factor ** np.diff(run.at[proved])
    checks = {
        "energy": energy[1:] <= decay * energy[:-1] + noise * energy[0],
        "bound": run.error[proved] <= run.bound[proved] + noise,
    }
    return [name for name, passed in checks.items() if not passed.all()]


@pytest.mark.parametrize("case", [quadratic((0, 0.1, 3)), log_cosh(), quartic()])
@pytest.mark.parametrize("system", [AVD(3), *CASES, DIN_AVD(6, np.sqrt, lambda t: 2 * t)])
def test_vanishing_damping_theorem(system, case):
    assert faults(system, case, np.linspace(1, 10, 200)) == []


@pytest.mark.parametrize("case", [quadratic(), log_cosh(1.0)])
@pytest.mark.parametrize("system", [DIN.strongly_convex(1), HBF(2), DIN(1, 2)], ids=repr)
def test_strongly_convex_theorem(system, case):
    assert faults(system, case, np.linspace(0, 15, 200)) == []


@pytest.mark.parametrize(("system", "case"), [(DIN.strongly_convex(0.5), kinked(0.5)), (CASES[0], kinked())])
def test_theorems_for_non_smooth_functions(system, case):
    assert faults(system, case, np.linspace(1, 15, 60), noise=1e-5) == []


def test_a_trajectory_without_the_damping_fails_the_check():
    case, times = quadratic(), np.linspace(1, 10, 200)
    assert "energy" in faults(CASES[1], case, times, AVD(5).trajectory(case.f, case.x0, times))


@pytest.mark.parametrize("case", [log_cosh(), quartic()])
def test_weighted_gradient_integral_stays_below_the_first_energy(case):
    run = CASES[1].energies(case.f, CASES[1].trajectory(case.f, case.x0, np.linspace(1, 30, 3000)), case.best)
    assert 0 < cumulative_trapezoid(run.weight * run.gradient_norm**2, run.at)[-1] <= run.energy[0]


@pytest.mark.parametrize("case", [quadratic(), log_cosh(1.0)])
def test_strongly_convex_gradient_integral_falls_exponentially(case):
    times = np.linspace(0, 16, 2000)
    slopes = np.sum(DIN.strongly_convex(1).trajectory(case.f, case.x0, times).gradient ** 2, axis=1)
    ratios = np.exp(-times / 2) * cumulative_trapezoid(np.exp(times) * slopes, times, initial=0)
    assert ratios[1000:].max() < ratios[:1000].max()


def test_the_overdamped_exponent_tends_to_b_over_beta():
    early, late = DIN_AVD(3.1, 2, 3).closed_form([[1000.0]], [1.0], [1, 20, 30])[1:, 0]
    assert np.log(early / late) / 10 == pytest.approx(3 / 2, rel=2e-3)


def test_growth_conditions():
    found = [system.guarantee() for system in CASES]
    assert [g.rate for g in found] == ["O(1/t²)", "O(1/t²)", "O(1/t^4)", "O(1/t^4)"]
    assert [g.start for g in found] == pytest.approx([1.5, 1, 1, 1])
    assert DIN_AVD(3.1, lambda t: 2.0).guarantee().start == pytest.approx(22, rel=1e-4)
    assert DIN_AVD.case_2(3, 1).guarantee() and DIN_AVD.case_3(3.1, 0.1).guarantee()
    wrong = DIN_AVD(3, 1), DIN_AVD.case_3(4.9, 2), DIN_AVD.case_4(5, 3, 4), DIN_AVD.case_4(4.9, 3, 5), AVD(2)
    assert all(system.guarantee().holds is False for system in wrong)


def test_light_friction_also_limits_beta():
    """With γ = 0.2 and μ = 1, β ≤ 4μ/γ³ = 500 alone does not give the rate exp(−γt/4)."""
    system = DIN(0.2, 500)
    assert system.guarantee(hd.Function(strong_convexity=1)).holds is False
    error = system.closed_form([[1.0]], [1.0], [0, 500, 1000])[:, 0] ** 2
    assert error[2] / error[1] > 1e6 * np.exp(-0.05 * 500)


def test_the_implicit_scheme_tends_to_the_trajectory():
    case = quadratic((0.5, 2))
    expected = DIN_AVD(4, 0.5).trajectory(case.f, case.x0, [1e-8, 3]).x[-1]
    steps = (100, 400, 1600)
    ends = [iterates(hd.IPAHD(alpha=4, beta=0.5, step=(3 / n) ** 2), case, n)[-1] for n in steps]
    errors = np.linalg.norm(ends - expected, axis=1)
    assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)


@pytest.mark.parametrize("system", [DIN(1, 0.5), CASES[0], CASES[3]], ids=repr)
def test_a_prox_alone_gives_the_same_trajectory(system):
    case, times = quadratic((0.5, 8)), np.linspace(1, 4, 7)
    smooth, rough = (system.trajectory(c.f, c.x0, times, v0=[1, 0]) for c in (case, case.without("grad")))
    assert_allclose(rough.x, smooth.x, atol=2e-5)


def test_din_ns_stops_at_the_kink():
    # While x > 0, ẍ + ẋ + 1 = 0; at the kink u = exp(−t) is within β·∂|x|, so x stays.
    times = np.linspace(0, 6, 25)
    f = hd.Function(prox=hd.L1(1.0).prox)
    x = trajectory(f, [1.0], times, gamma=1, beta=1).x[:, 0]
    assert_allclose(x, np.maximum(2 - times - np.exp(-times), 0), atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: trajectory(f, [1], [2, 1], gamma=1), "times"),
        (lambda f: trajectory(f, [1], [0, 1], gamma=lambda t: 3 / t), "gamma"),
        (lambda f: AVD(3).trajectory(f, [1], [0, 1]), "times must be positive"),
        (lambda f: trajectory(f, [1], [0, 1], gamma=1, beta=-1), "beta"),
        (lambda f: trajectory(f, [1], [0, 1], gamma=1, v0=[1, 2]), "v0"),
        (lambda f: trajectory(f, np.ones(10**5), [0, 1], gamma=1), "at most 2000"),
        (
            lambda f: trajectory(hd.Function(prox=hd.Box(0).prox), [1], [0, 1], gamma=1),
            "beta must be positive",
        ),
        (lambda f: trajectory(hd.Function(prox=hd.Box(0).prox), [-1], [0, 1], gamma=1, beta=1), "domain"),
        (lambda f: AVD(3).closed_form([[-1]], [1], [1, 2]), "semi-definite"),
        (lambda f: DIN_AVD(3, np.sqrt).closed_form([[1]], [1], [1, 2]), "no closed form"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(hd.Function(grad=lambda x: x))
