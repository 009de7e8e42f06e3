"""`python -m bnpcc`, and the `bnpcc` command."""

import gc

# Imports make a great many objects and next to no garbage; sweeping them is a fifth of a start.
_ALLOCATIONS_PER_SWEEP = 500_000


def main() -> None:
    """Run the command that the arguments name."""
    gc.set_threshold(_ALLOCATIONS_PER_SWEEP)
    from bnpcc import cli

    try:
        cli.main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
