"""Confidence intervals, and the tests that they invert."""
