"""What is asked: statistics of model outputs, and arithmetic on them."""
