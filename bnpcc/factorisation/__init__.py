"""The translator: a DAG and parent orders in, an immutable plan of pair-copulas out."""
