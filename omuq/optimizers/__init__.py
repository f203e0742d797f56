"""How designs are chosen, on plain arrays."""
