"""`solve`, and through it what all commands share."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from hessdamp._cli.files.output import atomic_output

A, Y = np.diag([1.0, 0.5, 2.0]), np.array([3.0, 0.1, -1.0])
LASSO = [2.5, 0, -0.375]
READERS = {
    "npy": np.load,
    "npz": lambda path: np.load(path)["x"],
    "mtx": io.mmread,
    "mat": lambda path: io.loadmat(path)["x"],
}


@pytest.fixture(autouse=True)
def files(run):
    np.save("A.npy", A.astype(">f8"))
    np.save("y.npy", Y)
    np.savez("both.npz", A=A, y=Y)
    sparse.save_npz("A.npz", sparse.csc_array(A))
    io.mmwrite("A.mtx", sparse.coo_array(A))
    io.mmwrite("y.mtx", Y[:, None])
    Path("utf16.mtx").write_text(Path("A.mtx").read_text(), "utf-16")
    io.savemat("both.mat", {"M": sparse.csc_array(A), "v": Y, "about": "text"})


@pytest.mark.parametrize(
    ("inputs", "suffix"),
    [
        ("A.npy y.npy", "npy"),
        ("both.npz both.npz", "npz"),
        ("A.npz y.npy", "npy"),
        ("A.mtx y.mtx", "mtx"),
        ("utf16.mtx y.npy", "npy"),
        ("both.mat:M both.mat:v", "mat"),
    ],
)
def test_formats(run, inputs, suffix):
    assert run.json(f"solve {inputs} x.{suffix} --penalty l1 --lam 0.5 --tol 1e-12")["nonzeros"] == 2
    assert READERS[suffix](f"x.{suffix}").ravel() == pytest.approx(LASSO, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--penalty none", [3, 0.2, -0.5]),
        ("--penalty l1 --lam 0.5 --penalty l2 --lam 1 --lower 0", [1.25, 0, 0]),
        ("--penalty group --groups g.npy --lam 0.5", LASSO),
        ("--penalty tv --lam 99", [1.05 / 5.25] * 3),
        ("--penalty nuclear --lam 99 --shape 3,1", [0, 0, 0]),
    ],
)
def test_penalties(run, arguments, expected):
    np.save("g.npy", [4, 5, 6])
    run(f"solve A.npy y.npy x.npy {arguments} --tol 1e-10")
    assert np.load("x.npy").ravel() == pytest.approx(expected, abs=1e-3)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ("object.npy", "never unpickled"),
        ("object.npz", "never unpickled"),
        ("huge.npy", "--max-values"),
        ("short.npy", "cut short"),
        ("huge.mtx", "--max-values"),
        ("indices.npz", "indices"),
        ("new.mat", "-v7"),
        ("both.mat", "both.mat:M"),
        ("both.npz:AA", "did you mean 'A'"),
        ("absent.npy", "does not exist"),
    ],
)
def test_bad_files(run, matrix, cause):
    np.save("object.npy", np.array([Trap()]))
    np.savez("object.npz", A=np.array([Trap()]))
    for name, side in (("huge.npy", 10**6), ("short.npy", 10**4)):
        with open(name, "wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
            np.lib.format.write_array_header_1_0(file, header)
    Path("huge.mtx").write_text("%%MatrixMarket matrix coordinate real general\n3 9000000000 1\n1 1 1\n")
    np.savez("indices.npz", data=[1.0], indices=[99], indptr=[0, 1, 1, 1], shape=[3, 3])
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    assert cause in run.error(f"solve {matrix} y.npy x.npy --lam 1")
    assert not Path("unpickled").exists()


def test_outputs_are_protected(run):
    Path("x.npy").write_text("mine")
    assert "--force" in run.error("solve A.npy y.npy x.npy --lam 1")
    with pytest.raises(KeyboardInterrupt), atomic_output("x.npy", force=True) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert Path("x.npy").read_text() == "mine"
    assert not list(Path().glob(".*"))
    run("solve A.npy y.npy x.npy --lam 99 --force")
    assert not np.load("x.npy").any()
    os.link("y.npy", "alias.npy")
    assert "also an input" in run.error("solve A.npy y.npy alias.npy --lam 1 --force")
    assert "does not exist" in run.error("solve A.npy y.npy no/x.npy --lam 1")


@pytest.mark.filterwarnings("default::hessdamp.ConvergenceWarning")
def test_falling_short_has_its_own_exit_code(run):
    np.save("A.npy", np.random.default_rng(0).normal(size=(3, 20)))
    result = run("solve A.npy y.npy x.npy --penalty tv --lam 0.01 --max-iter 1", code=3)
    assert "NOT converged" in result.stdout
    assert result.stderr.startswith("Warning: ") and len(result.stderr.splitlines()) == 1
    assert np.load("x.npy").shape == (20,)


@pytest.mark.parametrize("command", ["", "fit", "complete", "denoise", "deblur", "inpaint", "solve"])
def test_help_has_an_example(run, command):
    assert f"  hessdamp {command}" in run(f"{command} --help").stdout


def test_help_loads_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "hessdamp", "--help"]
    imports = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "click" in imports and "numpy" not in imports


def test_ctrl_c_gives_its_own_code_and_writes_nothing(run, tmp_path, monkeypatch):
    np.save("A.npy", np.eye(3))
    np.save("y.npy", np.ones(3))
    before = set(tmp_path.iterdir())
    monkeypatch.setattr("hessdamp._api.resumption.drive", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert "interrupted" in run.error("solve A.npy y.npy x.npy --lam 0.1", 130)
    assert set(tmp_path.iterdir()) == before
