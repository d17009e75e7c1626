"""The decomposition, and the whole model in SCIP."""
