"""The core of every sampling estimator: groups, weights, errors and the sampling loop."""
