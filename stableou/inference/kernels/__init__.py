"""The compiled loops of the resampling tests."""
