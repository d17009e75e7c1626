"""Ways to turn recorded days into typical days."""
