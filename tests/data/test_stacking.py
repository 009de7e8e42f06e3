"""However a table is cut into files, it reads as the whole."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.samples import NAMES, PRICES, read


@settings(max_examples=15, deadline=None, derandomize=True)
@given(cuts=st.sets(st.integers(3, 37), min_size=1, max_size=3), seed=st.integers(0, 1000))
def test_pieces_in_any_order_and_layout(cuts, seed):
    rng = np.random.default_rng(seed)
    prices = PRICES.mask(rng.random(PRICES.shape) < 0.05)
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for start, end in pairwise([0, *sorted(cuts), len(prices)]):
            overlap = rng.integers(3) if start else 0
            piece = prices[start - overlap : end][rng.permutation(NAMES)]
            if rng.random() < 0.5:
                piece = piece[::-1]
            if rng.random() < 0.5:
                piece = piece.stack().dropna().rename("Close").rename_axis(["Date", "Ticker"])
            paths.append(Path(folder, f"part{start}.csv"))
            piece.to_csv(paths[-1])
        joined, _ = read(list(rng.permutation(paths)), missing="keep", columns=NAMES)
    whole, _ = read(prices, missing="keep")
    pd.testing.assert_frame_equal(joined, whole, check_freq=False)
    for fact in ("last_prices", "spanning"):
        assert joined.attrs["bnpcc"][fact] == whole.attrs["bnpcc"][fact]
