from .._core.arrays import Array

class Iterate:
    def __init__(
        self,
        *,
        rows: int,
        places: Array,
        centre: Array,
        softness: Array,
        mass: Array,
        regularisation: Array,
        has_upper: Array,
        has_lower: Array,
        u: Array,
        a: Array,
        b: Array,
        above: Array,
        below: Array,
    ) -> None: ...
    def weigh(self, share: float, out: Array) -> None: ...
    def aim(self, z: Array, mu: float, is_corrector: bool, out: Array) -> None: ...
    def complete_step(self, image: Array) -> tuple[float, float]: ...
    def complementarity(self, primal: float, dual: float) -> float: ...
    def advance(self, primal: float, dual: float) -> float: ...
    def drift(self) -> float: ...
