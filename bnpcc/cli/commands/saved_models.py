"""Commands that use a saved model."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.running import Output
from bnpcc.cli.variables import read_rows_for


def show(
    reader: ReaderOptions,
    path: options.ModelFile,
    plan: Annotated[bool, Option("--plan", help="Add margins' sources, and conflicts.")] = False,
    write_dag: Annotated[Path | None, Option(help="Write the graph as .dot or .csv.")] = None,
    write_parameters: Annotated[
        Path | None, Option(help="Write estimates and standard errors as .csv; needs --data.")
    ] = None,
    data: Annotated[
        list[Path] | None, Option(help="The file that the model was fitted to; repeat for several.")
    ] = None,
) -> Output:
    """Print a model's graph, terms, margins and notes."""
    if bool(write_parameters) != bool(data):
        raise BnpccError("Give --write-parameters and --data together: the errors need the rows.")
    check_target(write_dag, path, *(data or ()))
    check_target(write_parameters, path, write_dag, *(data or ()), is_table=True)
    model = open_model(path)
    network = getattr(model, "network_", model)
    parts = [model.summary()]
    values = {}
    if (plan or write_dag) and not hasattr(network, "factorisation_" if plan else "dag_"):
        lacking = "plan" if hasattr(network, "dag_") else "plan or graph"
        raise BnpccError(f"{path} holds a {type(network).__name__}, which has no {lacking}.")
    if hasattr(network, "dag_"):
        parts.insert(0, texts.graph_text(network.dag_))
    if plan:
        values["plan"] = str(network.factorisation_)
        parts.append(values["plan"])
        parts.append(texts.conflicts_text(network.dag_))
    if data:
        if not hasattr(network, "factorisation_"):
            raise BnpccError(f"{path} holds a {type(network).__name__}, which has no such table.")
        table = model.parameters(reader.read_for(model, data))
        parts.append(write_frame(write_parameters, table).strip())
    if write_dag:
        bnpcc.write_dag(network.dag_, write_dag)
        parts.append(f"Wrote {write_dag}")
    return Output("\n\n".join(parts), lambda: texts.model_values(model) | values)


def score(
    reader: ReaderOptions,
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
    is_table = isinstance(model, bnpcc.BayesianNetwork)
    data = read_rows_for(model, reader, files) if is_table else reader.read_for(model, files)
    logpdf = pd.Series(model.logpdf(data), data.index, name="logpdf")
    values = {"rows": len(logpdf), "mean_logpdf": logpdf.mean(), "loglik": logpdf.sum()}
    text = f"{len(logpdf):,} rows: mean log density {logpdf.mean():.4f}"
    if isinstance(model, bnpcc.ReturnsModel):
        later = logpdf.iloc[count_seen(fitted_of(model), data) :]
        values |= {"unseen_rows": len(later), "unseen_mean_logpdf": later.mean()}
        if len(later) < len(logpdf):
            seen = len(logpdf) - len(later)
            text += f"\n{seen:,} of them are not later than the model's own data"
            if len(later):
                text += f"; the {len(later):,} later ones score {later.mean():.4f}"
            else:
                text += ", so this flatters it"
    return Output(text + write_frame(output, logpdf.to_frame()), values)
