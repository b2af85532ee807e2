"""Files of sparse matrices whose indices are damaged."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

COMPRESSED = {"data": [1.0, 2.0], "indices": [0, 1], "indptr": [0, 1, 2, 2], "shape": [3, 3]}


@pytest.fixture
def refusal(run):
    np.save("y.npy", np.ones(3))
    return lambda name: run.error(f"solve {name} y.npy x.npy --lam 1")


@pytest.mark.parametrize("form", [None, "csr", "csc", "bsr"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"indices": [0, 3]}, "index 3 is out of range"),
        ({"indices": [0, -1]}, "index -1 is negative"),
        ({"indptr": [0, 10**9, 2, 2]}, "indptr decreases"),
        ({"indptr": [0, 10**9, 0, 0]}, "indptr decreases"),
    ],
)
def test_compressed_npz(refusal, form, damage, cause):
    blocks = {"data": np.ones((2, 1, 1))} if form == "bsr" else {}
    np.savez("A.npz", **COMPRESSED | damage | blocks | ({"format": form} if form else {}))
    assert "A.npz" in (message := refusal("A.npz"))
    assert cause in message


def test_other_formats(refusal):
    np.savez("coo.npz", format="coo", data=[1.0], row=[3], col=[0], shape=[3, 3])
    np.savez("dia.npz", format="dia", data=np.ones((1, 3)), offsets=[2**31 - 1], shape=[3, 3])
    Path("A.mtx").write_text("%%MatrixMarket matrix coordinate real general\n3 3 1\n4 1 1\n")
    matrix = sparse.eye_array(3, format="csc")
    matrix.indices[2] = 10**9
    io.savemat("A.mat", {"A": matrix})
    for name in ("coo.npz", "dia.npz", "A.mtx", "A.mat"):
        assert f"{name} cannot be read" in refusal(name)
