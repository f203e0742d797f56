"""Methods that step along estimated gradients."""
