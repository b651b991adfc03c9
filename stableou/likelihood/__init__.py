"""The likelihood of a path, and its maxima."""
