"""The default intervals."""
