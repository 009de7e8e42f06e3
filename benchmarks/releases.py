"""Fits of wide tables beside those of release 0.3.0, which is taken from this repository's history.

`python -m benchmarks.releases FILE ...` measures your own files of prices or returns instead.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import bnpcc
from benchmarks.measuring import heading, in_new_process, row
from benchmarks.wide import SIZES, made_returns

RELEASE = "964451d"
ROOT = Path(__file__).parents[1]
# A small fit goes first, so that the kernels are loaded when the clock starts.
_FIT = """
import sys, time, warnings
sys.path.insert(0, sys.argv[1])
import pandas as pd, bnpcc
warnings.simplefilter("ignore")
returns = pd.read_parquet(sys.argv[2])
bnpcc.ReturnsModel().fit(returns.iloc[:600, :45])
start = time.perf_counter()
model = bnpcc.ReturnsModel().fit(returns)
print(time.perf_counter() - start)
model.save(sys.argv[3])
"""


def measure(tables: dict[str, pd.DataFrame]) -> None:
    heading("table", "fit, s", "0.3.0's", "ratio", "file, MB", "0.3.0's", "ratio")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "bnpcc"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        data, saved = folder / "returns.parquet", folder / "model.json"
        for label, returns in tables.items():
            pd.DataFrame(returns.to_numpy(), returns.index, returns.columns).to_parquet(data)
            found = []
            for source in (ROOT, folder):
                *_, lines = in_new_process("-c", _FIT, source, data, saved)
                found.append((float(lines[-1]), saved.stat().st_size / 1e6))
            cells = [(f"{a:.1f}", f"{b:.1f}", f"{a / b:.2f}") for a, b in zip(*found, strict=True)]
            row(f"{label}, {len(returns):,} x {returns.shape[1]}", *cells[0], *cells[1])


def run() -> None:
    measure({f"made, {assets} assets": made_returns(assets, rows) for assets, rows in SIZES[:2]})


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        measure({Path(path).name: bnpcc.read_returns(path) for path in sys.argv[1:]})
