"""From a table to a DAG: PC, refinement, prior knowledge, vines and other libraries."""
