"""Sizes past which the library refuses at once; docs/reading.md lists them."""

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1_000
MAX_FILE_BYTES = 1 << 30  # packed or unpacked
MAX_GRID_SIZE = 1_000
MAX_VALUES_IN_MEMORY = 500_000_000  # draws x columns x days in one returned table
MAX_STREAMED_DRAWS = 1_000_000_000
MAX_HORIZON = 2_520
