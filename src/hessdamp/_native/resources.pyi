class Meter:
    work: float
