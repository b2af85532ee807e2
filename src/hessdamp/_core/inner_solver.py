"""How a penalty reaches the solvers, which lie above it.

TGV's value, and the prox of a sum that has none in closed form, are problems themselves. The package's
`__init__` puts the function that solves them here. It takes y, the penalty, whether x is pinned to y, and
the weight of the squared distance.
"""

from collections.abc import Callable
from typing import Any

solve: Callable[[Any, Any, bool, float | None], Any]
