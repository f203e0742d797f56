"""The OpenMDAO face of omuq."""
