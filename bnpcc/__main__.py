"""`python -m bnpcc`."""

from bnpcc.cli import main

if __name__ == "__main__":
    main()
