"""A trust region on responses that are learned from all the runs."""
