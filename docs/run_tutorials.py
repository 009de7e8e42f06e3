"""Run the tutorials, and write what they print and draw into the manual.

In a tutorial, a `text` block that follows a `python` block is that block's output. A picture that
the code saves is the one of the same name in `docs/images`. Run this after a change that moves
their numbers: `python docs/run_tutorials.py`.
"""

import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import bnpcc

DOCS = Path(__file__).resolve().parent
TUTORIALS = sorted(DOCS.glob("tutorials/*.md"))
_CODE_AND_OUTPUT = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.M | re.S)


def with_outputs(page: Path) -> str:
    """Run a page's code in the current folder, and return the page with what the code printed."""
    names: dict[str, object] = {}

    def run(block: re.Match[str]) -> str:
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(),
        ):
            # A reader who follows along sees the warnings, so the page shows them too.
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", bnpcc.BnpccWarning)
            warnings.showwarning = lambda text, kind, *_: printed.write(
                f"{kind.__name__}: {text}\n"
            )
            exec(compile(block[2], page.name, "exec"), names)
        output = "\n".join(line.rstrip() for line in printed.getvalue().splitlines())
        return f"{block[1]}\n```text\n{output}\n```\n" if output else block[1]

    return _CODE_AND_OUTPUT.sub(run, page.read_text("utf-8"))


def main() -> None:
    """Rewrite each tutorial's outputs and pictures."""
    for page in TUTORIALS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page), "utf-8")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    main()
