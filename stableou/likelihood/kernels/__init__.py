"""Compiled loops for a linear regression with stable errors."""
