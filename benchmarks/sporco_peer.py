"""SPORCO's ADMM for total variation, in single precision and without its statistics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sporco.admm import tvl2
from sporco.prox import prox_l2

from .stepwise import Peer


def _peer(kind: Any, data: tuple[Any, ...], shown: Callable[[np.ndarray], np.ndarray]) -> Peer:
    def peer(rho: float, count: int, callback: Any) -> Any:
        watch = callback and (lambda solver: callback(shown(solver.X)))
        settings = {"MaxMainIter": count, "rho": rho, "FastSolve": True, "Callback": watch}
        options = kind.Options(settings | {"AutoRho": {"Enabled": False}, "RelStopTol": 0.0})
        return shown(kind(*data, options).solve())

    return peer


def denoising(y: np.ndarray, lam: float) -> Peer:
    return _peer(tvl2.TVL2Denoise, (y.astype(np.float32), lam), lambda x: x)


class OpenBorders(tvl2.TVL2Deconv):
    """Its differences wrap around. Those across the border are made free, so that the problem is ours."""

    def ystep(self) -> None:
        v = self.AX + self.U
        free = v[0, :, 0].copy(), v[:, 0, 1].copy()
        v[0, :, 0] = v[:, 0, 1] = 0
        self.Y = prox_l2(v, self.lmbda / self.rho, axis=self.saxes)
        self.Y[0, :, 0], self.Y[:, 0, 1] = free


def deblurring(y: np.ndarray, response: np.ndarray, lam: float) -> Peer:
    """Its differences look backward, so it gets the problem turned by half a circle."""
    turned = np.roll(response[::-1, ::-1], 1, (0, 1))
    data = turned.astype(np.float32), y[::-1, ::-1].astype(np.float32, order="C"), lam
    return _peer(OpenBorders, data, lambda x: x[::-1, ::-1])
