"""``EstimatorComp``, and its parts."""
