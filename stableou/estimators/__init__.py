"""The estimators, their protocol and their registry."""
