"""Four problems on data that ships with scikit-learn."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.preprocessing import PolynomialFeatures, scale

import hessdamp as hd

from ..._core.arrays import Array

CREDIT = "Photographs: danielbuechele (pagoda) and vultilion (flower) on Flickr, CC BY 2.0; altered."


class Example(NamedTuple):
    name: str
    before: Array
    before_title: str
    solve: Callable[..., hd.Result]
    outcome: Callable[[Array], str]  # What the answer achieved, in a few words.
    unknowns: str = ""  # What the entries of a vector stand for.


def lasso() -> Example:
    X, y = datasets.load_diabetes(return_X_y=True)
    A = scale(PolynomialFeatures(include_bias=False).fit_transform(X))
    penalty = hd.L1(0.05 * hd.lambda_max(A, y, hd.L1(1), intercept=True))
    return Example(
        "Lasso",
        hd.solve(A, y, intercept=True).x,
        "diabetes data, least squares",
        partial(hd.solve, A, y, penalty, intercept=True),
        lambda x: f"{np.count_nonzero(x)} of {x.size} terms kept",
        "10 measurements, then their products",
    )


def group_lasso() -> Example:
    X, y = datasets.load_breast_cancer(return_X_y=True)
    # The mean, the standard error and the worst value of each trait, side by side.
    A = scale(X).reshape(len(X), 3, 10).transpose(0, 2, 1).reshape(X.shape)
    traits = np.arange(30) // 3
    penalty = hd.GroupL1(0.05 * hd.lambda_max(A, y, hd.GroupL1(1, traits), intercept=True), traits)
    return Example(
        "Group Lasso",
        hd.solve(A, y, intercept=True).x,
        "breast cancer data, least squares",
        partial(hd.solve, A, y, penalty, intercept=True),
        lambda x: f"{np.unique(traits[x != 0]).size} of 10 traits kept",
        "10 traits of the cells, 3 statistics each",
    )


def deblurring() -> Example:
    truth = _photograph("china.jpg")[60:316, 60:380]
    bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    psf = np.outer(bell, bell) / bell.sum() ** 2
    noise = 0.002 * np.random.default_rng(0).standard_normal(truth.shape)
    blurred = hd.operators.Convolution(psf, truth.shape)(truth) + noise
    return Example(
        "TV deblurring",
        blurred,
        f"blurred and noisy, {_psnr(blurred, truth)}",
        partial(hd.deblur, blurred, psf, 1e-4),
        partial(_psnr, truth=truth),
    )


def completion() -> Example:
    truth = _photograph("flower.jpg")[::2, 60:580:2]
    holed = np.where(np.random.default_rng(0).random(truth.shape) < 0.5, truth, np.nan)
    return Example(
        "Matrix completion",
        holed,
        "half of the entries hidden",
        partial(hd.complete, holed, 0.1),
        partial(_psnr, truth=truth),
    )


def _photograph(name: str) -> Array:
    return datasets.load_sample_image(name) @ np.array([0.299, 0.587, 0.114]) / 255


def _psnr(x: Array, truth: Array) -> str:
    return f"PSNR {-10 * np.log10(np.mean((x - truth) ** 2)):.1f} dB"


EXAMPLES = (lasso, group_lasso, deblurring, completion)
