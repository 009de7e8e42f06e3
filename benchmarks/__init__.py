"""Speed, memory and fit beside the peers; run `python -m benchmarks`."""
