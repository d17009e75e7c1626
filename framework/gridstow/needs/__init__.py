"""Where and when a network violates its limits if nothing is built."""
