"""Compiled passes over the data. Each is tested against a plain counterpart."""
