"""The pair-copula protocol and its minimum-information and parametric members."""
