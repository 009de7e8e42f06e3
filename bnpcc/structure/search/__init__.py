"""The searches behind `learn_dag`: tests, skeletons, orientation and what it identifies."""
