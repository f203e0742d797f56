"""How runs are spent: one file a method, over one shared core."""
