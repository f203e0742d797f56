"""How runs are spent: a study, its estimators, and the three engines under them."""
