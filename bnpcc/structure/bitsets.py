"""Sets of nodes held as the bits of an integer, which makes unions and look-ups quick."""

from collections.abc import Iterable, Iterator


def bits(nodes: Iterable[int]) -> int:
    """Pack nodes into a set."""
    return sum(1 << node for node in set(nodes))


def members(mask: int) -> Iterator[int]:
    """Unpack a set, lowest node first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
