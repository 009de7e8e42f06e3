import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def levels(returns):
    return 100 * np.exp(pd.concat([returns[:1].shift(-1, "B") * 0, returns]).cumsum())


@pytest.fixture
def folder(tmp_path, monkeypatch, levels, model):
    monkeypatch.chdir(tmp_path)
    levels.to_csv("all.csv")
    levels[:301].to_csv("short.csv")
    model.save("model.json")
    return tmp_path
