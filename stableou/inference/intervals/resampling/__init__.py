"""The resampling tests. `scores` serves every model; the others are made for the paper's."""
