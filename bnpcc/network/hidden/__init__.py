"""Values that are not seen: the gaps of a ragged table, and the market behind a wide one."""
