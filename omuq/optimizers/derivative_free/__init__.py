"""COBYLA, BOBYQA and implicit filtering, restarted and refined to cope with noise."""
