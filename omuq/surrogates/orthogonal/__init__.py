"""Orthonormal polynomials, their quadrature rules, and sums of them."""
