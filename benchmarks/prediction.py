"""The time to fit a table of eleven columns, and to predict one of them for 1,000 rows."""

import time

import pandas as pd
from sklearn.datasets import make_friedman1

import bnpcc


def run() -> None:
    x, y = make_friedman1(4000, n_features=10, noise=1.0, random_state=0)
    table = pd.DataFrame(x).add_prefix("x").assign(y=y)
    bnpcc.BayesianNetwork().fit(table.iloc[:100, :3])  # so that the imports are not timed
    start = time.process_time()
    network = bnpcc.BayesianNetwork().fit(table[:3000])
    print(f"fit to 3,000 rows: {time.process_time() - start:.2f} s")
    for name in ("y", "x0"):
        start = time.process_time()
        network.predict(table[3000:].drop(columns=name))
        print(f"predict {name} of 1,000 rows: {time.process_time() - start:.2f} s")
