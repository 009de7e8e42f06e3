"""Start-up time, and the memory of streaming draws to disk."""

import compileall
import tempfile
from pathlib import Path

import bnpcc
from benchmarks.measuring import heading, in_new_process, row
from benchmarks.tables import stock_returns


def run() -> None:
    compileall.compile_dir(Path(bnpcc.__file__).parent, quiet=1)  # as pip did for the others
    heading("command", "seconds", "peak, GB")
    starts = {
        "import pyvinecopulib": ("-c", "import pyvinecopulib"),
        "import pandas, scipy.special, numba": ("-c", "import pandas, scipy.special, numba"),
        "import bnpcc": ("-c", "import bnpcc"),
        "bnpcc --help": ("-m", "bnpcc", "--help"),
    }
    for name, arguments in starts.items():
        seconds, peak, _ = sorted(in_new_process(*arguments) for _ in range(5))[2]
        row(f"`{name}`", f"{seconds:.2f}", f"{peak:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "model.json"
        bnpcc.ReturnsModel().fit(stock_returns()).save(model)
        for name, *more in (["show"], ["sample", "-n", "100", "-o", model.with_name("few.csv")]):
            runs = (in_new_process("-m", "bnpcc", name, model, *more) for _ in range(5))
            seconds, peak, _ = sorted(runs)[2]
            row(
                f"`bnpcc {' '.join([name, *more[:2]])}`, 20 stocks", f"{seconds:.2f}", f"{peak:.2f}"
            )
        for draws, suffix in ((10**6, "parquet"), (10**7, "parquet"), (10**6, "csv")):
            output = model.with_name(f"draws.{suffix}")
            command = ("-m", "bnpcc", "sample", model, "-n", draws, "-o", output)
            seconds, peak, _ = in_new_process(*command)
            output.unlink()
            row(f"`bnpcc sample`, {draws:,} x 20, {suffix}", f"{seconds:.1f}", f"{peak:.2f}")
