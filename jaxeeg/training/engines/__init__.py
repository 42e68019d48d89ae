"""What computes a step: the interface, and JAX's for one model or several."""
