"""Which random inputs cause the variance of an output."""
