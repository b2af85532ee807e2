"""One step of Douglas–Rachford splitting, which is ADMM, for Σ hᵢ(Kᵢw).

With z = prox(s) and any M ⪰ K*ρK:

    w = ξ − M⁻¹K*ρ(Kξ − 2z + s),    s += α(Kw − z),    ξ += α(w − ξ)

ξ drops out if M is K*ρK itself. If M is diagonal, the home part leaves the sum, and its prox is applied to w.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..._core.arrays import Array, Values, inner
from ..._native.splitting import advance, approach, reflect, squared_distance
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import Lifted

RELAXATION = 1.8
BLOCK = 8  # Iterations in a step.
Prox = Callable[[Array, Values], Array]


class Iteration:
    """`state` holds s, Kξ and ξ in one array. The other attributes are those of the last step."""

    def __init__(
        self,
        form: Lifted,
        start: tuple[Array, Sequence[Array]],
        duals: Duals,
        proxes: Sequence[Prox],
        home: int | None,
        caution: float = 1.0,
    ) -> None:
        """`start` is a w, and each part's z."""
        self._form = form
        self._metric = duals.metric
        self._proxes = proxes
        self.caution = caution
        self.home = home
        self.split = [i for i in range(len(form.parts)) if i != home]
        ends = np.cumsum([0] + [form.parts[i].size for i in self.split]).tolist()
        self.rows = ends[-1]
        ranges = dict(zip(self.split, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))
        self.state = np.empty(2 * self.rows + form.size)
        self._s = {i: self.state[: self.rows][rows] for i, rows in ranges.items()}
        self._image = {i: self.state[self.rows :][rows] for i, rows in ranges.items()}
        self._w = self.state[2 * self.rows :]
        self._w[:], self.z, self.duals = start[0], [z.copy() for z in start[1]], list(duals.values)
        self._spare = {i: np.empty_like(s) for i, s in self._s.items()}
        for i in self.split:
            self._image[i][:] = form.parts[i].forward(start[0])
            self._s[i][:] = self.z[i] + duals.values[i] / duals.weights[i]
        self._set_weights(duals.weights)

    def _set_weights(self, weights: Sequence[Values]) -> None:
        self.weights, self._steps = list(weights), [1 / weight for weight in weights]
        counted = [0.0 if i == self.home else weight for i, weight in enumerate(weights)]
        self.solution = self._metric.lasting_solution(counted, self.caution)

    def reweigh(self, factors: Sequence[float]) -> None:
        """Multiply the weights, and keep the z and the duals that the state stands for."""
        for i in self.split:
            if factors[i] != 1:
                s = self._s[i]
                z = self._proxes[i](s.copy(), self._steps[i])
                s[:] = z + (s - z) / factors[i]
        self._set_weights([weight * factor for weight, factor in zip(self.weights, factors, strict=True)])

    def step(self, keeps_duals: bool = False, relaxation: float = RELAXATION) -> float:
        """Gives ‖Kw − z‖² in the metric of the weights."""
        residuals: list[Array | None] = [None] * len(self.z)
        for i in self.split:
            np.copyto(self.z[i], self._s[i])
            self.z[i] = self._proxes[i](self.z[i], self._steps[i])
            reflect(self._spare[i], self._image[i], self.z[i], self._s[i], self.weights[i])
            residuals[i] = self._spare[i]
            if keeps_duals:
                self.duals[i] = self.weights[i] * (self._s[i] - self.z[i])
        gradient = self._form.adjoint(residuals)
        while (images := self._solve(gradient, keeps_duals)) is None:
            self._set_weights(self.weights)
        approach(self._w, self.w, relaxation)
        return sum(
            advance(self._s[i], self._image[i], self.z[i], images[i], self.weights[i], relaxation)
            for i in self.split
        )

    def _solve(self, gradient: Array, keeps_duals: bool) -> dict[int, Array] | None:
        """The new w's images; None if they show that M was too low."""
        solve, diagonal, doubt = self.solution
        w = solve(gradient)
        self.w = np.subtract(self._w, w, out=w)
        if (i := self.home) is not None:
            assert diagonal is not None
            columns = self._form.parts[i].links[0].columns
            weight = diagonal[columns] if np.ndim(diagonal) else float(diagonal)
            self.z[i], self.weights[i] = self._proxes[i](w[columns].copy(), 1 / weight), weight
            if keeps_duals:
                self.duals[i] = weight * (w[columns] - self.z[i])
            w[columns] = self.z[i]
        images = {i: self._form.parts[i].forward(w) for i in self.split}
        if doubt is None:
            return images
        move = self._w - w
        needed = sum(squared_distance(images[i], self._image[i], self.weights[i]) for i in self.split)
        allowed = inner(move, gradient if diagonal is None else diagonal * move)
        doubted = inner(move, doubt * move)
        is_noise = doubted <= 1e-22 * inner(w, doubt * w)
        if not needed > 1.02 * allowed or is_noise or self.caution > 1e12:
            return images
        self.caution += min(1.3 * (needed - allowed) / doubted, 1e3 * self.caution) + 0.05 * self.caution
        return None
