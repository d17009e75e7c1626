"""Network readers, topology, and the linear and AC power flows."""
