import json

from typer.testing import CliRunner

from bnpcc.cli import app


def run(line, *more):
    return CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)


def values(line, *more):
    result = run(f"{line} --json", *more)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)
