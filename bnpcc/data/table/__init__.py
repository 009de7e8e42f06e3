"""The checked table that every model takes. Reads no file."""
