"""Holding limits on the hardest recorded days: what deferral and grid limits share."""
