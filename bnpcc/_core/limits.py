"""Sizes past which the library refuses at once; docs/reading.md lists them."""

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1_000
MAX_FILE_BYTES = 1 << 30  # packed or unpacked
MAX_GRID_SIZE = 1_000
MAX_VALUES_IN_MEMORY = 500_000_000  # draws x columns x days in one returned table
MAX_STREAMED_DRAWS = 1_000_000_000
MAX_HORIZON = 2_520
MAX_PAIRS = 25_000  # pair-copulas in one network, auxiliary ones included
MAX_GRID_NODES = 100_000_000  # over all pairs and bins of one model; 24 bytes each
