"""Statistics and their gradients from a few runs with derivatives, for a gradient-based driver."""
