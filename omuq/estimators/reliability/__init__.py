"""Methods for the probability of an event that work in the space of standard normal numbers."""
