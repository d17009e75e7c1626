"""The shared Pyomo model and the view of it that plugins get."""
