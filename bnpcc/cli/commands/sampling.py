"""The command that draws scenarios."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import recorded_notes
from bnpcc.cli import options, texts
from bnpcc.cli.books import is_file
from bnpcc.cli.files import check_target, open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_values
from bnpcc.cli.running import Output
from bnpcc.cli.stresses import StressOptions, ViewOptions
from bnpcc.cli.variables import without_categories

_LISTED_MOVES = 20
_CHUNK_VALUES = 2**21


def sample(
    stress: StressOptions,
    views: ViewOptions,
    reader: ReaderOptions,
    path: options.ModelFile,
    output: Annotated[Path, Option("--output", "-o", help="A .csv or .parquet file.")],
    draws: options.Draws = 10_000,
    seed: options.SeedOption = None,
    horizon: options.Horizon = None,
    scale: Annotated[str, Option("--as", help="log or simple returns, or prices.")] = "log",
    paths: Annotated[bool, Option("--paths", help="A row per scenario and period.")] = False,
    sobol: Annotated[bool, Option("--sobol", help="Use scrambled Sobol points.")] = False,
    start_prices: Annotated[str | None, Option(help="'A=100,B=50', or a file.")] = None,
) -> Output:
    """Draw scenarios, and stream them to a file."""
    from bnpcc._core.checks import whole_number
    from bnpcc._core.limits import MAX_STREAMED_DRAWS
    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.scenarios import outputs
    from bnpcc.returns.scenarios.simulation import Simulation
    from bnpcc.saving.output import write_table

    check_target(output, path, start_prices, stress.replay, is_table=True)
    reader.refuse_unused(stress.replay)
    model, view_notes = views.applied(open_model(path))
    count = whole_number("-n", draws, 1, MAX_STREAMED_DRAWS)
    stress, categories = without_categories(stress, model)
    asked = stress.arguments(model, reader, horizon)
    for key, named in categories.items():
        asked[key] = asked.get(key, {}) | named
    with recorded_notes() as notes:
        if isinstance(model, bnpcc.ReturnsModel):
            simulation = Simulation(fitted_of(model), **asked, sobol=sobol)
            facts = simulation.facts
            prices = _prices(start_prices, model)
            frames = outputs.frames(simulation, count, seed, scale, paths, prices)
        else:
            needs_time = asked.pop("horizon", 1) != 1 or stress.given_total or stress.replay
            if needs_time or stress.shock or scale != "log" or paths or start_prices:
                if isinstance(model, bnpcc.BayesianNetwork):
                    raise BnpccError(
                        f"{path} holds a BayesianNetwork, which draws single rows only."
                    )
                raise BnpccError(
                    f"{path} holds a copula with no margins, so it draws uniforms only."
                )
            facts = {}
            frames = _copula_frames(model, count, seed, asked | {"sobol": sobol}, facts)
        labelled = (frame.reset_index(drop=not paths, allow_duplicates=True) for frame in frames)
        rows = write_table(output, labelled)
    text = f"Wrote {count:,} scenarios to {output}"
    if facts:
        text += _stress_text(facts, model)
    mild = [note for note in notes if note not in notes.warnings]
    values = {"output": output, "scenarios": count, "rows": rows, **facts}
    return Output(text + texts.note_lines([*view_notes, *mild]), values)


def _prices(text: str | None, model: Any) -> Any:
    from bnpcc.data.lists import read_weights

    if not text:
        return None
    if is_file(text):
        return read_weights(text)
    return parse_values("start-prices", [text], model.names_, example="'A=100,B=50'")


def _stress_text(facts: dict[str, Any], model: Any) -> str:
    from bnpcc._core.display import as_text
    from bnpcc._core.figures import listed, trust_line

    parts: list[Any] = [""]
    if "conditions" in facts:
        parts.append(f"Conditions: {listed(facts['conditions'], 8)}.")
    if "effective_size" in facts:
        parts.append(trust_line(facts["effective_size"], facts["probability"]))
    if "responding" in facts:
        parts.append(f"Others that can respond: {listed(facts['responding'], 12) or 'none'}.")
    if "mean_moves" in facts:
        parts.append(_largest_moves(facts, model))
        if (unlisted := len(facts["mean_moves"]) - _LISTED_MOVES) > 0:
            parts.append(f"and {unlisted:,} smaller moves")
    return as_text(parts)


def _largest_moves(facts: dict[str, Any], model: Any) -> Any:
    import pandas as pd

    from bnpcc._core.figures import Scale

    scale = Scale(model.units_, in_money=False, typical=0)
    moves = facts["mean_moves"]
    names = sorted(moves, key=lambda name: -abs(moves[name]))[:_LISTED_MOVES]
    cells = pd.DataFrame(index=pd.Index(names, name="asset", tupleize_cols=False))
    for key, label in (("mean_moves", "mean move"), ("regression", "by regression")):
        if key in facts:
            cells[label] = [scale.move(facts[key][x], x in model.differenced_) for x in names]
    return cells


def _copula_frames(
    model: Any, count: int, seed: int | None, settings: dict[str, Any], facts: dict[str, Any]
) -> Iterator[Any]:
    from bnpcc._core.checks import generator

    asked = {key: value for key, value in settings.items() if value}
    rng = generator(seed)
    if "sobol" in asked and isinstance(model, bnpcc.BayesianNetwork):
        raise BnpccError("A BayesianNetwork takes no --sobol. Leave it out.")
    if asked and not isinstance(model, bnpcc.CopulaNetwork | bnpcc.BayesianNetwork):
        raise BnpccError(f"A {type(model).__name__} takes no --given, --do or --sobol.")
    step = count if asked else _CHUNK_VALUES // len(model.names_)
    for start in range(0, count, step):
        frame = model.sample(min(step, count - start), seed=rng, **asked)
        facts.update(frame.attrs)
        yield frame
