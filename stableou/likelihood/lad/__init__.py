"""Least absolute deviations (LAD), solved exactly. It gives every maximum of the likelihood its start."""
