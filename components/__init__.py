"""Engineering models, as ordinary OpenMDAO systems that know nothing of omuq."""
