"""Plans, results, their files and the report."""
