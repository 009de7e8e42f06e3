"""The dependence models that a network is compared with."""
