"""The colliders x -> z <- y that a search claims. A wide table has millions, so none is stored."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bnpcc._core.arrays import Bools, Ints

_PAIRS_AT_ONCE = 256


@dataclass(frozen=True)
class Colliders:
    """Each pair found apart collides at every z that both lead to, unless z separated them."""

    toward: Bools  # [x, z]
    pairs: Ints  # a row (x, y) each, the firmest first
    separators: Ints  # a row per pair, padded with -1

    @classmethod
    def of_arcs(cls, arcs: Bools, adjacent: Bools) -> "Colliders":
        """Return those of a graph that is already directed, wholly or in part."""
        pairs = np.argwhere(np.triu(~adjacent, 1))
        return cls(arcs, pairs, np.empty((len(pairs), 0), dtype=np.int64))

    def within(self, adjacent: Bools) -> "Colliders":
        """Return those that are left once the user's rules have added and removed edges."""
        is_apart = ~adjacent[tuple(self.pairs.T)]
        return Colliders(self.toward & adjacent, self.pairs[is_apart], self.separators[is_apart])

    @property
    def apart(self) -> Bools:
        """The pairs that the search itself found apart; a rule of the user's is no evidence."""
        matrix = np.zeros_like(self.toward)
        matrix[tuple(self.pairs.T)] = True
        return matrix | matrix.T

    def __iter__(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield arrays x, z and y, in the order of the pairs."""
        toward = np.pad(self.toward, ((0, 0), (0, 1)))  # the spare column takes the padding
        for start in range(0, len(self.pairs), _PAIRS_AT_ONCE):
            part = slice(start, start + _PAIRS_AT_ONCE)
            x, y = self.pairs[part].T
            shared = toward[x] & toward[y]
            np.put_along_axis(shared, self.separators[part], False, axis=1)
            pair, z = np.divmod(np.flatnonzero(shared), shared.shape[1])
            yield x[pair], z, y[pair]
