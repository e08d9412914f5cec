"""A study: ordinary jobs that follow from one another's results, and their comparison."""
