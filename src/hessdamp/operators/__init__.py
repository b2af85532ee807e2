"""Linear operators for imaging."""

from ._any import as_operator
from ._base import Operator
from ._convolution import Convolution
from ._difference import Difference
from ._fourier import Fourier
from ._mask import Mask
from ._nufft import Nufft
from ._radon import Radon
from ._stack import Stack
from ._wavelet import Wavelet

__all__ = [
    "Convolution",
    "Difference",
    "Fourier",
    "Mask",
    "Nufft",
    "Operator",
    "Radon",
    "Stack",
    "Wavelet",
    "as_operator",
]
