"""What the processor can do."""

cdef extern from "processor.h":
    bint processor_has_avx2()


def has_avx2():
    return processor_has_avx2()
