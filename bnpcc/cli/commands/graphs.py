"""Commands that learn a graph to read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import LearnerOptions, MarginOptions, ReaderOptions
from bnpcc.cli.parsing import split_names
from bnpcc.cli.running import Output

_TABLES, _PICTURES, _DOTS = (".csv", ".parquet", ".pq"), (".png", ".svg", ".pdf"), (".dot", ".gv")
_FEWEST_FOR_MARKET = 6  # with fewer, one factor swallows real arcs
_LISTED_ARCS = 200


@dataclass(frozen=True)
class Reading:
    """How to learn a graph that is for reading."""

    factors: Annotated[
        str | None,
        Option(help="Columns to be given, 'market' or 'none'. By default 'market' from 6 assets."),
    ] = None
    alpha: Annotated[str, Option(help="The level of PC's tests, or 'auto'.")] = "auto"
    max_depth: Annotated[int, Option(help="PC's largest conditioning set; -1 is any.")] = 3
    method: Annotated[str, Option(help="pc, causal-learn-pc, ges or hill-climb.")] = "pc"
    test: Annotated[str, Option(help="PC's test: fisherz or copula.")] = "fisherz"

    def chosen(self, names: list[Any], of_returns: bool) -> dict[str, Any]:
        """Return the arguments of `learn_dag`."""
        try:
            alpha = self.alpha if self.alpha == "auto" else float(self.alpha)
        except ValueError:
            raise BnpccError(f"--alpha must be a number or 'auto'; got {self.alpha!r}.") from None
        has_market = of_returns and self.test == "fisherz" and len(names) >= _FEWEST_FOR_MARKET
        text = self.factors or ("market" if has_market else "none")
        factors: Any = [name_of(name, names) for name in split_names(text) or ()]
        if text in ("market", "none") and text not in names:
            factors = None if text == "none" else text
        depth = None if self.max_depth == -1 else self.max_depth
        return vars(self) | {
            "factors": factors,
            "alpha": alpha,
            "max_depth": depth,
            "refine": False,
        }


def graph(
    reading: Reading,
    margins: MarginOptions,
    reader: ReaderOptions,
    files: options.Files,
    outputs: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            help="A table (.csv, .parquet), picture (.png, .svg, .pdf) or .dot; may be repeated.",
        ),
    ] = None,
    samples: Annotated[int, Option("--samples", "-n", help="Bootstrap samples; 0 is none.")] = 100,
    seed: options.SeedOption = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
) -> Output:
    """Learn a sparse graph to read, with each arc's strength and stability."""
    from bnpcc._core.checks import whole_number
    from bnpcc.structure.bootstrap import with_stability
    from bnpcc.structure.marks import arc_table, graph_lines

    outputs, samples = outputs or [], whole_number("--samples", samples, 0)
    for path in outputs:
        if path.suffix.lower() not in (suffixes := _TABLES + _PICTURES + _DOTS):
            raise BnpccError(f"Cannot write {path}: the name must end in {', '.join(suffixes)}.")
        check_target(path, *files)
    ranks = _filtered_ranks(margins, reader, files)
    learner = reading.chosen(list(ranks.columns), margins.filter)
    dag = bnpcc.learn_dag(ranks, **learner)
    if samples:
        workers: dict[str, Any] = {"n_jobs": jobs, "scheduler": scheduler}
        dag = with_stability(
            dag, bnpcc.arc_frequencies(ranks, samples, seed=seed, **workers, **learner)
        )
    table = arc_table(dag)
    lines = [_learner_line(learner), _arcs_text(table), *graph_lines(dag, "--json")]
    text = "\n".join(lines) + texts.note_lines(dag.graph["notes"])
    text += "".join(_write(path, dag, table) for path in outputs)
    values = {"names": list(dag), "learner": learner, "arcs": table}
    return Output(
        text, values | {key: dag.graph[key] for key in ("n_conflicts", "conflicts", "notes")}
    )


def bootstrap(
    learner: LearnerOptions,
    margins: MarginOptions,
    reader: ReaderOptions,
    files: options.Files,
    model: Annotated[
        Path | None, Option(help="A file from `bnpcc fit`, whose learner takes the place of PC.")
    ] = None,
    samples: Annotated[int, Option("--samples", "-n", help="Bootstrap samples.")] = 100,
    seed: options.SeedOption = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
    output: options.OptionalTarget = None,
) -> Output:
    """Count how often each arc is learned from resampled rows; by default by PC alone."""
    check_target(output, *files, model, is_table=True)
    fitted = None if model is None else open_model(model, of_returns=True)
    if fitted is None:
        ranks = _filtered_ranks(margins, reader, files)
    else:
        ranks = fitted.uniforms(reader.read_for(fitted, files))
    table = bnpcc.arc_frequencies(
        ranks,
        samples,
        model=fitted,
        seed=seed,
        n_jobs=jobs,
        scheduler=scheduler,
        **learner.chosen(),
    )
    used = table.attrs["learner"]
    text = f"{_learner_line(used)}\n{table.to_string(index=False) if len(table) else 'No arcs.'}"
    return Output(text + write_frame(output, table), {"arcs": table, "learner": used})


def _filtered_ranks(margins: MarginOptions, reader: ReaderOptions, files: list[Path]) -> Any:
    from bnpcc.returns.fitting.stages import prepare

    settings = margins.model().get_params(deep=False)
    return prepare(settings, reader.read(files, not margins.filter)).ranks


def _learner_line(settings: dict[str, Any]) -> str:
    arguments = "".join(f", {key}={value!r}" for key, value in settings.items())
    return f"Learner: learn_dag(u{arguments})"


def _arcs_text(table: Any) -> str:
    if table.empty:
        return "No arcs."
    listed = table.head(_LISTED_ARCS)
    rows = listed[["parent", "identified", "child"]].itertuples(index=False)
    labels = [f"{parent} {'->' if is_known else '--'} {child}" for parent, is_known, child in rows]
    numbers = listed.drop(columns=["parent", "child", "identified"]).set_axis(labels)
    more = f"\nand {len(table) - len(listed):,} weaker arcs; -o writes them all."
    return str(numbers.to_string(float_format="{:.2f}".format)) + more * (len(table) > len(listed))


def _write(path: Path, dag: Any, table: Any) -> str:
    if path.suffix.lower() in _TABLES:
        return write_frame(path, table)
    if path.suffix.lower() in _DOTS:
        bnpcc.write_dag(dag, path)
    else:
        from bnpcc.report.graph_plot import save_dag_picture

        save_dag_picture(dag, path)
    return f"\nWrote {path}"
