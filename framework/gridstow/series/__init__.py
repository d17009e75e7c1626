"""Time-series readers and the calendar."""
