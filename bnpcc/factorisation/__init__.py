"""From a DAG and the order of each node's parents to an immutable plan of pair-copulas."""
