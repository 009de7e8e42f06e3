"""Commands that learn a graph to read."""

import math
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

TABLES = (".csv", ".parquet", ".pq")
PICTURES = (".png", ".svg", ".pdf")
_DOTS = (".dot", ".gv")
_STRUCTURAL = "structural"
_SAMPLES = 100
_STRUCTURAL_SAMPLES = 20  # each takes a whole search
_LISTED_ARCS = 200


@dataclass(frozen=True)
class GraphOptions:
    """How to learn a graph that is for reading."""

    factors: Annotated[
        str | None,
        Option(
            help="Common causes: columns, 'market' or 'none'. By default as in `bnpcc fit`. "
            "If structural, also a number of hidden factors, or 'hidden' to choose it."
        ),
    ] = None
    alpha: Annotated[str, Option(help="The level of PC's tests, or 'auto'.")] = "auto"
    max_depth: Annotated[int, Option(help="PC's largest conditioning set; -1 is any.")] = 3
    method: Annotated[
        str, Option(help="pc, boss, structural, causal-learn-pc, ges or hill-climb.")
    ] = "pc"
    test: Annotated[str, Option(help="PC's test: fisherz or copula.")] = "fisherz"
    max_lag: Annotated[
        int | None, Option(help="If structural, how many earlier rows are candidate causes: 1.")
    ] = None

    def chosen(self, data: Any, margins: MarginOptions) -> dict[str, Any]:
        """Return the learner's arguments, as `arc_frequencies` takes them."""
        from bnpcc._core.checks import one_of
        from bnpcc.structure.model_graph import learn_model_graph
        from bnpcc.structure.search.methods import METHODS

        one_of("--method", self.method, (*METHODS, _STRUCTURAL))
        factors = self.common_causes(list(data.columns), margins.filter)
        if self.method == _STRUCTURAL:
            if self != GraphOptions(factors=self.factors, method=self.method, max_lag=self.max_lag):
                raise BnpccError("--alpha, --max-depth and --test are for PC. Drop them.")
            if self.max_lag is not None and margins.lags is False:
                raise BnpccError("--max-lag and --no-lags contradict each other. Drop one.")
            lags = _uses_lags(margins) if self.max_lag is None else self.max_lag
            return {"method": self.method, "factors": factors, "lags": lags}
        if self.max_lag is not None or factors == "hidden" or isinstance(factors, int):
            raise BnpccError("--max-lag and several hidden factors need --method structural.")
        try:
            alpha = self.alpha if self.alpha == "auto" else float(self.alpha)
        except ValueError:
            raise BnpccError(f"--alpha must be a number or 'auto'; got {self.alpha!r}.") from None
        options = {"factors": factors, "alpha": alpha}
        if self == GraphOptions():
            options |= learn_model_graph(data, {}, of_returns=margins.filter).options
        return options | {
            "max_depth": None if self.max_depth == -1 else self.max_depth,
            "method": self.method,
            "test": self.test,
            "refine": False,
        }

    def common_causes(self, names: list[Any], of_returns: bool) -> Any:
        """Return --factors as the learners take it."""
        from bnpcc.structure.defaults import FEWEST_FOR_MARKET

        has_market = of_returns and self.test == "fisherz" and len(names) >= FEWEST_FOR_MARKET
        text = self.factors or ("market" if has_market else "none")
        if text not in map(str, names):
            if text in ("market", "hidden", "none"):
                return None if text == "none" else text
            if text.isdecimal():
                return int(text)
        return [name_of(name, names) for name in split_names(text) or ()]


def graph(
    graph_options: GraphOptions,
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
    samples: Annotated[
        int | None,
        Option("--samples", "-n", help="Bootstrap samples: 100, or 20 if structural; 0 is none."),
    ] = None,
    seed: options.SeedOption = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
) -> Output:
    """Learn the graph, by default as `bnpcc fit` does, with each arc's strength and stability."""
    from bnpcc._core.checks import whole_number
    from bnpcc.structure.bootstrap import learn, with_stability
    from bnpcc.structure.marks import arc_table, graph_lines

    is_structural = graph_options.method == _STRUCTURAL
    if samples is None:
        samples = _STRUCTURAL_SAMPLES if is_structural else _SAMPLES
    whole_number("--samples", samples, 0)
    outputs = outputs or []
    suffixes = TABLES + PICTURES + _DOTS
    for path in outputs:
        if path.suffix.lower() not in suffixes:
            raise BnpccError(f"Cannot write {path}: the name must end in {', '.join(suffixes)}.")
        check_target(path, *files)
    data = _learner_input(graph_options.method, margins, reader, files)
    learner = graph_options.chosen(data, margins)
    dag = learn(data, learner)
    if samples:
        frequencies = bnpcc.arc_frequencies(
            data, samples, seed=seed, n_jobs=jobs, scheduler=scheduler, **learner
        )
        dag = with_stability(dag, frequencies)
    table = arc_table(dag)
    lines = [_learner_line(learner), _arcs_text(table), *graph_lines(dag, "--json")]
    values = {"names": list(dag), "learner": learner, "arcs": table}
    values |= {key: dag.graph[key] for key in ("n_conflicts", "conflicts", "notes")}
    if is_structural:
        lines += _lag_lines(dag)
        values |= {key: dag.graph[key] for key in ("lags", "n_hidden_factors")}
    if is_structural and samples:
        line, values["halves"] = _halves(data, learner)
        lines.append(line)
    text = "\n".join(lines) + texts.note_lines(dag.graph["notes"])
    text += "".join(_write(path, dag, table) for path in outputs)
    return Output(text, values)


def bootstrap(
    learner: LearnerOptions,
    margins: MarginOptions,
    reader: ReaderOptions,
    files: options.Files,
    model: Annotated[
        Path | None, Option(help="A file from `bnpcc fit`, whose learner takes the place of PC.")
    ] = None,
    samples: Annotated[int, Option("--samples", "-n", help="Bootstrap samples.")] = _SAMPLES,
    seed: options.SeedOption = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
    output: options.OptionalTarget = None,
) -> Output:
    """Count how often each arc is learned from resampled rows; by default by PC alone."""
    check_target(output, *files, model, is_table=True)
    fitted = None if model is None else open_model(model, of_returns=True)
    if fitted is None:
        data = _learner_input(learner.method, margins, reader, files)
    else:
        data = fitted.uniforms(reader.read_for(fitted, files))
    settings = learner.chosen()
    if learner.method == _STRUCTURAL:
        settings["lags"] = _uses_lags(margins)
    table = bnpcc.arc_frequencies(
        data, samples, model=fitted, seed=seed, n_jobs=jobs, scheduler=scheduler, **settings
    )
    used = table.attrs["learner"]
    text = f"{_learner_line(used)}\n{table.to_string(index=False) if len(table) else 'No arcs.'}"
    return Output(text + write_frame(output, table), {"arcs": table, "learner": used})


def _learner_input(
    method: str | None, margins: MarginOptions, reader: ReaderOptions, files: list[Path]
) -> Any:
    """Return the returns themselves for the structural learner, and else their filtered ranks."""
    if method != _STRUCTURAL:
        from bnpcc.returns.fitting.discrete import plain_ranks
        from bnpcc.returns.fitting.stages import prepare

        settings = margins.model().get_params(deep=False)
        prepared = prepare(settings, reader.read(files, not margins.filter))
        return prepared.ranks if margins.filter else plain_ranks(prepared.table.frame)
    if margins.innovations or margins.volatility:
        raise BnpccError(
            "--method structural reads the returns unfiltered. Drop --innovations and --volatility."
        )
    return reader.read(files, not margins.filter)


def _uses_lags(margins: MarginOptions) -> bool:
    return margins.filter if margins.lags is None else margins.lags


def _learner_line(settings: dict[str, Any]) -> str:
    call = "learn_dag(u"
    if settings.get("method") == _STRUCTURAL:
        call = "learn_structural_dag(returns"
        settings = {key: value for key, value in settings.items() if key != "method"}
    arguments = "".join(f", {key}={value!r}" for key, value in settings.items())
    return f"Learner: {call}{arguments})"


def _arcs_text(table: Any) -> str:
    if table.empty:
        return "No arcs."
    listed = table.head(_LISTED_ARCS)
    rows = listed[["parent", "identified", "child"]].itertuples(index=False)
    labels = [f"{parent} {'->' if is_known else '--'} {child}" for parent, is_known, child in rows]
    numbers = listed.drop(columns=["parent", "child", "identified"]).set_axis(labels)
    formats = {"coefficient": "{:#.3g}".format, "evidence": _evidence_text}
    text = str(numbers.to_string(formatters=formats, float_format="{:.2f}".format))
    if len(table) > len(listed):
        text += f"\nand {len(table) - len(listed):,} weaker arcs; -o writes them all."
    return text


def _evidence_text(evidence: float) -> str:
    return "given" if math.isinf(evidence) else f"{evidence:z.1f}"


def _lag_lines(dag: Any) -> list[str]:
    from bnpcc.structure.marks import lag_arcs

    lags = lag_arcs(dag)
    if not lags:
        return []
    lines = ["From earlier periods, the largest first:"]
    row = "  {parent} -> {child}  lag {lag}, coefficient {coefficient:#.3g}, size {size:.2f}"
    lines += [row.format(**arc) for arc in lags[:_LISTED_ARCS]]
    if len(lags) > _LISTED_ARCS:
        lines.append(f"  and {len(lags) - _LISTED_ARCS:,} more; --json lists them all.")
    return lines


def _halves(returns: Any, learner: dict[str, Any]) -> tuple[str, dict[str, int] | None]:
    """Return a line on how the two halves of the history agree, and its counts."""
    from bnpcc.structure.bootstrap import halves_agreement

    try:
        halves = halves_agreement(returns, learner)
    except BnpccError as error:
        return f"The two halves of the history cannot be compared: {error}", None
    line = (
        f"Both halves of the history find {halves.linked} links, and direct {halves.reversed} of "
        f"them differently. Either half identifies {halves.identified} of those arrows, of which "
        f"{halves.identified - halves.identified_reversed} keep their direction in the other."
    )
    return line, halves._asdict()


def _write(path: Path, dag: Any, table: Any) -> str:
    if path.suffix.lower() in TABLES:
        from bnpcc.structure.files.edge_list import with_lags

        return write_frame(path, with_lags(table, dag))
    if path.suffix.lower() in _DOTS:
        bnpcc.write_dag(dag, path)
    else:
        from bnpcc.report.graph_plot import save_dag_picture

        save_dag_picture(dag, path)
    return f"\nWrote {path}"
