"""An OpenMDAO system as a model, run in a Problem of its own."""
