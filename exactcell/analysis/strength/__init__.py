"""First failure, from the linear fields of any method."""
