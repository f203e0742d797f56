"""Polynomial chaos expansions by regression, projection, Galerkin's method or collocation."""
