"""The continuous systems ẍ + γ(t) ẋ + β(t) ∇²f(x) ẋ + b(t) ∇f(x) = 0 behind the methods."""

from ._systems import AVD, DIN, DIN_AVD, HBF
from ._trajectory import Trajectory, trajectory

__all__ = ["AVD", "DIN", "DIN_AVD", "HBF", "Trajectory", "trajectory"]
