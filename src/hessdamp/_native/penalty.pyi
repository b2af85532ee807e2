from .._core.arrays import Array

class Penalty:
    size: int
    blocks: int
    has_groups: bool
    has_free: bool
    is_smooth: bool
    is_cone: bool
    is_separable: bool
    def __init__(
        self,
        size: int,
        entries: Array,
        ids: Array | None = None,
        starts: Array | None = None,
        strengths: Array | None = None,
    ) -> None: ...
