"""Results as text and as values."""

from typing import Any

_FLAGS = ("ties_best", "moves")


def model_values(model: Any) -> dict[str, Any]:
    """Describe a model for --json."""
    from bnpcc.structure.marks import conflict_count, is_added

    network = getattr(model, "network_", model)
    values = {
        "names": model.names_,
        "rows": network.n_rows_,
        "copula": type(network).__name__,
    }
    if hasattr(network, "loglik_"):
        values |= {"loglik": network.loglik_, "n_parameters": network.n_parameters_}
    if hasattr(network, "dag_"):
        values["arcs"] = list(network.dag_.edges)
        values["added_arcs"] = [arc for arc in values["arcs"] if is_added(network.dag_, *arc)]
        values["conflicts"] = network.dag_.graph.get("conflicts", [])
        values["n_conflicts"] = conflict_count(network.dag_)
    if hasattr(network, "hidden_market_"):
        values["hidden_market"] = network.hidden_market_
        values["background"] = network.background_ is not None
    if hasattr(network, "pairs_"):
        values["terms"] = network.table()
    if network is not model:
        values |= {
            "units": model.units_,
            "differenced": model.differenced_,
            "margins": model.margins_.rename_axis("asset"),
            "as_of": model.as_of_,
            "left_out": model.left_out_,
            "lags": model.lags_,
            "factors": model.factors_,
            "betas": model.betas_.rename_axis("asset"),
        }
    return values | {"notes": model.notes_}


def overview_text(model: Any) -> str:
    """Describe a model of returns on one screen."""
    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.summary import overview

    return overview(fitted_of(model))


def graph_text(dag: Any) -> str:
    """List each variable's parents."""
    from bnpcc._core.figures import listed
    from bnpcc.structure.marks import is_added

    lines = [f"Graph of {dag.number_of_edges():,} arcs (child <- parents):"]
    for child in dag:
        parents = [
            f"{parent} (added)" if is_added(dag, parent, child) else str(parent)
            for parent in dag.predecessors(child)
        ]
        lines.append(f"  {child} <- {listed(parents, 10)}" if parents else f"  {child}")
    return "\n".join(lines)


def comparison_text(table: Any) -> str:
    """Lay out the result of `compare`."""
    unprinted = ["reason", "deviance", "disagreement"]
    ran = table[table["reason"] == ""].drop(columns=unprinted, errors="ignore")
    digits = dict.fromkeys(["heldout", "gap", "gap_se"], 3) | {"fit_seconds": 2}
    forms = {key: f"{{:.{digits.get(key, 1)}f}}".format for key in ran if key not in _FLAGS}
    lines = [ran.rename_axis(None).to_string(formatters=forms)] if len(ran) else []
    lines += [f"{name} did not run: {why}" for name, why in table["reason"].items() if why]
    return "\n".join([*lines, "heldout: log-likelihood per unseen row; higher is better."])


def conflicts_text(dag: Any) -> str:
    """List the conflicts that the graph keeps, and count them all."""
    from bnpcc.structure.marks import conflict_count

    kept = dag.graph.get("conflicts", [])
    count = conflict_count(dag)
    lines = [f"Conflicts settled: {count:,}", *kept]
    if count > len(kept):
        lines.append(f"and {count - len(kept):,} more")
    return "\n  ".join(lines)


def note_lines(notes: list[str]) -> str:
    """Put each note on a line of its own."""
    return "".join(f"\nNote: {note}" for note in notes)
