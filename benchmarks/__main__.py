"""Print every figure, or those of the named sections. Run nothing else meanwhile."""

import argparse
import compileall
import os
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # before NumPy loads
    os.environ[variable] = "2"

SECTIONS = (
    "forecast",
    "speed",
    "fit",
    "structure",
    "arrows",
    "systemic",
    "tails",
    "inference",
    "horizons",
    "scale",
    "wide",
    "releases",
    "footprint",
    "jobs",
    "growth",
    "desk",
    "reading",
    "prediction",
)
PACKAGES = ("bnpcc", "numpy", "numba", "multiarch", "pyvinecopulib", "skfolio", "causal-learn")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    # pip did this for the libraries, but does not for an editable install.
    compileall.compile_dir(Path(__file__).parents[1] / "bnpcc", quiet=1)
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        import_module(f"benchmarks.{name}").run()


if __name__ == "__main__":
    main()
