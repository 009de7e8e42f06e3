"""The command that draws scenarios."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_weights
from bnpcc.cli.running import Output
from bnpcc.cli.stresses import StressOptions, ViewOptions

_LISTED_MOVES = 20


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
    model, notes = views.applied(open_model(path))
    count = whole_number("-n", draws, 1, MAX_STREAMED_DRAWS)
    asked = stress.arguments(model, reader, horizon)
    if isinstance(model, bnpcc.ReturnsModel):
        simulation = Simulation(fitted_of(model), **asked, sobol=sobol)
        prices, facts = _prices(start_prices, model), simulation.facts
        frames = outputs.frames(simulation, count, seed, scale, paths, prices)
    else:
        in_time = asked.pop("horizon", 1) != 1 or stress.given_total or stress.replay
        if in_time or (scale, paths, start_prices) != ("log", False, None):
            raise BnpccError(f"{path} holds a copula with no margins, so it draws uniforms only.")
        facts = {}
        frames = _copula_frames(model, count, seed, asked | {"sobol": sobol}, facts)
    labelled = (frame.reset_index(drop=not paths, allow_duplicates=True) for frame in frames)
    rows = write_table(output, labelled)
    text = f"Wrote {count:,} scenarios to {output}"
    text += _stress_text(facts, getattr(model, "units_", "difference")) if facts else ""
    values = {"output": output, "scenarios": count, "rows": rows, **facts}
    return Output(text + texts.note_lines(notes), values)


def _prices(text: str | None, model: Any) -> Any:
    prices = parse_weights(text, model.names_) if text else None
    if not isinstance(prices, Path):
        return prices
    from bnpcc.data.lists import read_weights

    return read_weights(prices)


def _stress_text(facts: dict[str, Any], units: str) -> str:
    import pandas as pd

    from bnpcc._core.display import as_text
    from bnpcc._core.figures import Scale, trust_line
    from bnpcc.data.table.notes import listed

    parts: list[Any] = [""]
    if "conditions" in facts:
        parts.append(f"Conditions: {listed(facts['conditions'], 8)}.")
    if "effective_size" in facts:
        parts.append(trust_line(facts["effective_size"], facts["probability"]))
    if "responding" in facts:
        parts.append(f"Others that can respond: {listed(facts['responding'], 12) or 'none'}.")
    if "mean_moves" in facts:
        labels = {"mean_moves": "mean move", "regression": "by regression"}
        moves = pd.DataFrame({label: facts[key] for key, label in labels.items() if key in facts})
        largest = moves.sort_values("mean move", key=abs, ascending=False)[:_LISTED_MOVES]
        parts.append(largest.map(Scale(units, False, 0).move).rename_axis("asset"))
        parts += [f"and {len(moves) - len(largest):,} smaller moves"] * (len(moves) > len(largest))
    return as_text(parts)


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
