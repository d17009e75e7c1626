"""Limits on the plan and its operation."""
