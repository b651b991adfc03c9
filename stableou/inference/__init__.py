"""Fitting one series: intervals, tests, diagnostics and forecasts."""
