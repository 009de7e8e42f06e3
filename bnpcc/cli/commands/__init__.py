"""The commands; each takes its options and returns an `Output`."""
