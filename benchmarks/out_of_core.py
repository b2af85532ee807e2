"""L1-penalised regression on a Zarr array larger than the workers' memory, beside dask-glm.

    python -m benchmarks.out_of_core                    # 4 GB on disk, two workers of 1 GB
    python -m benchmarks.out_of_core --rows 20000 --block-rows 5000 --peer-steps 3

Every solver gets a fresh cluster. Passes are counted as blocks are read. The error is the objective's
relative distance from a dual bound, both computed here with plain NumPy. The operating system may cache the
file, so the times are those of a fast disk. dask-glm is cut off after --peer-steps, so read its error
together with its passes.
"""

import argparse
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import zarr
from dask_glm import algorithms, families
from distributed import Client, LocalCluster
from scipy.special import entr, expit

import hessdamp as hd

from .harness import show


def write_data(path, rows, columns, height):
    """Neighbouring columns correlate at 0.5, and a tenth of them matter. Returns y for each loss."""
    rng = np.random.default_rng(0)
    store = zarr.create_array(
        path, shape=(rows, columns), chunks=(height, columns), dtype="f8", compressors=None
    )
    truth = np.zeros(columns)
    truth[::10] = rng.standard_normal(len(truth[::10]))
    signal = np.empty(rows)
    for start in range(0, rows, height):
        noise = rng.standard_normal((min(height, rows - start), columns + 1))
        store[start : start + height] = block = (noise[:, 1:] + noise[:, :-1]) / np.sqrt(2)
        signal[start : start + height] = block @ truth
    return {
        "squared": signal + rng.standard_normal(rows),
        "logistic": 1.0 * (rng.random(rows) < expit(signal)),
    }


def bounds(path, y, loss, lam, x):
    """The objective at x, a lower bound on the optimum, and the largest entry of the loss's gradient."""
    store = zarr.open_array(path, mode="r")
    z, slope, gradient = np.empty(len(y)), np.empty(len(y)), np.zeros(len(x))
    for start in range(0, len(y), store.chunks[0]):
        rows = slice(start, start + store.chunks[0])
        block = store[rows]
        z[rows] = block @ x
        slope[rows] = (z[rows] if loss == "squared" else expit(z[rows])) - y[rows]
        gradient += block.T @ slope[rows]
    steepest, penalty = np.abs(gradient).max(), lam * np.abs(x).sum()
    dual = slope * min(1, lam / steepest)
    if loss == "squared":
        return slope @ slope / 2 + penalty, -dual @ (dual / 2 + y), steepest
    doubt = np.abs(dual)
    return np.sum(np.logaddexp(0, z) - y * z) + penalty, np.sum(entr(doubt) + entr(1 - doubt)), steepest


def ours(X, y, loss, lam, tol=None):
    return hd.solve(X, y, hd.L1(lam), loss=loss, tol=tol, progress=False).x


def peer(algorithm, steps, X, y, loss, lam):
    # dask-glm's squared loss lacks the half.
    family, lam = (families.Normal, 2 * lam) if loss == "squared" else (families.Logistic, lam)
    return algorithm(X, y, regularizer="l1", lamduh=lam, family=family, max_iter=steps, normalize=False)


def tally(block, log):
    with open(log, "ab") as file:
        file.write(b".")
    return block


@contextmanager
def peak_memory(client):
    """Samples the resident memory of the largest worker, and of this process with the scheduler in it."""
    peaks, done = [0, 0], threading.Event()

    def watch():
        while not done.wait(0.02):
            with suppress(psutil.Error):  # A worker over its limit is restarted.
                pids = [nanny.pid for nanny in client.cluster.workers.values() if nanny.pid]
                for i, group in enumerate((pids, [None])):
                    peaks[i] = max([peaks[i], *(psutil.Process(pid).memory_info().rss for pid in group)])

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()


def measure(solver, path, loss, lam, options):
    """The answer, and its passes, seconds and two peaks in MB."""
    log = path.with_name("reads")
    log.write_bytes(b"")
    cluster = LocalCluster(
        n_workers=options.workers,
        threads_per_worker=1,
        memory_limit=options.memory_limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=path.parent,
    )
    with cluster, Client(cluster) as client:
        X = da.from_zarr(str(path)).map_blocks(tally, str(log), meta=np.empty((0, 0)))
        y = da.from_zarr(str(path.with_name(loss))).persist()
        with peak_memory(client) as peaks:
            start = time.perf_counter()
            x = solver(X, y, loss, lam)
            seconds = time.perf_counter() - start
    return np.asarray(x), [log.stat().st_size / X.numblocks[0], seconds, *(peak / 1e6 for peak in peaks)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--columns", type=int, default=100)
    parser.add_argument("--block-rows", type=int, default=50_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory-limit", default="1GB", help="of each worker")
    parser.add_argument("--peer-steps", type=int, default=20, help="dask-glm's max_iter")
    parser.add_argument(
        "--peers", nargs="*", choices=["proximal_grad", "admm"], default=["proximal_grad", "admm"]
    )
    parser.add_argument("--folder", help="where the data is written, and removed at the end")
    options = parser.parse_args()
    solvers = {"hessdamp": ours} | {
        f"dask-glm {name}": partial(peer, getattr(algorithms, name), options.peer_steps)
        for name in options.peers
    }
    print(", ".join(f"{name} {version(name)}" for name in ("hessdamp", "dask", "dask-glm", "zarr", "numpy")))
    print(f"{8e-9 * options.rows * options.columns:.3g} GB;", vars(options))
    table = []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path = Path(folder, "X")
        for loss, y in write_data(path, options.rows, options.columns, options.block_rows).items():
            zarr.create_array(path.with_name(loss), data=y, chunks=(options.block_rows,))
            lam = 0.02 * bounds(path, y, loss, 1.0, np.zeros(options.columns))[2]
            # Any point gives a true bound; a very good one gives a tight bound.
            lower = bounds(path, y, loss, lam, ours(da.from_zarr(str(path)), y, loss, lam, 1e-12))[1]
            for name, solver in solvers.items():
                x, costs = measure(solver, path, loss, lam, options)
                figures = zip(("passes", "seconds", "worker MB", "client MB"), costs, strict=True)
                error = {"error at most": f"{bounds(path, y, loss, lam, x)[0] / lower - 1:.1e}"}
                table.append(
                    {"loss": loss, "solver": name} | {key: f"{cost:.0f}" for key, cost in figures} | error
                )
                print(*table[-1].values(), flush=True)
    size = f"{8e-9 * options.rows * options.columns:.2g} GB"
    show(f"{size} through Zarr, with {options.workers} workers of {options.memory_limit}", table)


if __name__ == "__main__":
    main()
