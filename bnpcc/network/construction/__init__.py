"""From settings and rows to a graph, a plan and fitted pairs."""
