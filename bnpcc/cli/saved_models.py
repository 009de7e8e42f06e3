"""Commands that use a saved model."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import Reader, Stress
from bnpcc.cli.parsing import parse_weights
from bnpcc.cli.running import Output


def show(
    path: options.ModelFile,
    plan: Annotated[bool, Option("--plan", help="Add margins' sources, and conflicts.")] = False,
    write_dag: Annotated[Path | None, Option(help="Write the graph as .dot or .csv.")] = None,
) -> Output:
    """Print a model's graph, terms, margins and notes."""
    check_target(write_dag, path)
    model = open_model(path)
    network = getattr(model, "network_", model)
    parts, values = [model.summary()], texts.model_values(model)
    if (plan or write_dag) and not hasattr(network, "factorisation_" if plan else "dag_"):
        raise BnpccError(f"{path} holds a {type(network).__name__}, which has no plan or graph.")
    if hasattr(network, "dag_"):
        parts.insert(0, texts.graph_text(network.dag_))
    if plan:
        parts.append(values.setdefault("plan", str(network.factorisation_)))
        if values["conflicts"]:
            parts.append("\n  ".join(["Conflicts settled:", *values["conflicts"]]))
    if write_dag:
        bnpcc.write_dag(network.dag_, write_dag)
        parts.append(f"Wrote {write_dag}")
    return Output("\n\n".join(parts), values)


def score(
    reader: Reader,
    path: options.ModelFile,
    files: options.Files,
    output: options.OptionalTarget = None,
) -> Output:
    """Score rows by their one-step-ahead log density."""
    import pandas as pd

    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.transforms import count_seen

    check_target(output, path, *files, is_table=True)
    model = open_model(path)
    data = reader.read(files, model)
    logpdf = pd.Series(model.logpdf(data), data.index, name="logpdf")
    values = {"rows": len(logpdf), "mean_logpdf": logpdf.mean(), "loglik": logpdf.sum()}
    text = f"{len(logpdf):,} rows: mean log density {logpdf.mean():.4f}"
    if isinstance(model, bnpcc.ReturnsModel):
        later = logpdf.iloc[count_seen(fitted_of(model), data) :]
        values |= {"unseen_rows": len(later), "unseen_mean_logpdf": later.mean()}
        if len(later) < len(logpdf):
            rest = f"the {len(later):,} later ones score {later.mean():.4f}"
            seen = f"\n{len(logpdf) - len(later):,} of them are not later than the model's own data"
            text += f"{seen}; {rest}" if len(later) else f"{seen}, so this flatters it"
    return Output(text + write_frame(output, logpdf.to_frame()), values)


def sample(
    stress: Stress,
    path: options.ModelFile,
    output: Annotated[Path, Option("--output", "-o", help="A .csv or .parquet file.")],
    draws: options.Draws = 10_000,
    seed: options.SeedOption = None,
    horizon: options.Horizon = 1,
    scale: Annotated[str, Option("--as", help="log or simple returns, or prices.")] = "log",
    paths: Annotated[bool, Option("--paths", help="A row per scenario and period.")] = False,
    sobol: Annotated[bool, Option("--sobol", help="Use scrambled Sobol points.")] = False,
    start_prices: Annotated[str | None, Option(help="'A=100,B=50', or a file.")] = None,
) -> Output:
    """Draw scenarios, and stream them to a file."""
    from bnpcc._core.checks import whole_number
    from bnpcc._core.limits import MAX_STREAMED_DRAWS
    from bnpcc.data.lists import read_weights
    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.scenarios import outputs
    from bnpcc.returns.scenarios.simulation import Simulation
    from bnpcc.saving.output import write_table

    check_target(output, path, start_prices, is_table=True)
    model, count = open_model(path), whole_number("-n", draws, 1, MAX_STREAMED_DRAWS)
    conditions = stress.conditions(model)
    if isinstance(model, bnpcc.ReturnsModel):
        prices = start_prices and parse_weights(start_prices, model.names_)
        prices = read_weights(prices) if isinstance(prices, Path) else prices
        simulation = Simulation(fitted_of(model), horizon, **conditions, sobol=sobol)
        frames, facts = (
            outputs.frames(simulation, count, seed, scale, paths, prices),
            simulation.facts,
        )
    elif (horizon, scale, paths, start_prices) != (1, "log", False, None):
        raise BnpccError(f"{path} holds a copula with no margins, so it draws uniforms only.")
    else:
        facts = {}
        frames = _copula_frames(model, count, seed, conditions | {"sobol": sobol}, facts)
    labelled = (frame.reset_index(drop=not paths, allow_duplicates=True) for frame in frames)
    rows = write_table(output, labelled)
    text = f"Wrote {count:,} scenarios to {output}"
    if "effective_size" in facts:
        text += "\n" + texts.stress_text(facts["effective_size"], facts["probability"])
    return Output(text, {"output": output, "scenarios": count, "rows": rows, **facts})


def _copula_frames(
    model: Any, count: int, seed: int | None, settings: dict[str, Any], facts: dict[str, Any]
) -> Iterator[Any]:
    from bnpcc._core.checks import generator

    asked, rng = {key: value for key, value in settings.items() if value}, generator(seed)
    if asked and not isinstance(model, bnpcc.CopulaNetwork):
        raise BnpccError(f"A {type(model).__name__} takes no --given, --do or --sobol.")
    step = count if asked else 2**21 // len(model.names_)
    for start in range(0, count, step):
        frame = model.sample(min(step, count - start), seed=rng, **asked)
        facts.update(frame.attrs)
        yield frame


def update(
    reader: Reader, path: options.ModelFile, files: options.Files, output: options.Target
) -> Output:
    """Take in later rows without a refit, and save the result."""
    from bnpcc.returns.model import fitted_of

    check_target(output, path, *files)
    model = open_model(path, of_returns=True)
    before = fitted_of(model).present.history.rows
    model.update(reader.read(files, model)).save(output)
    added = fitted_of(model).present.history.rows - before
    seen = fitted_of(model).present.history.describe()
    text = f"Took in {added:,} rows; the model has seen {seen}\nWrote {output}"
    return Output(
        text, {"output": output, "added_rows": added, "last": fitted_of(model).present.history.last}
    )
