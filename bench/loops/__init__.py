"""Static bounds on the loops of generated C."""
