"""Work in processes that may crash or hang, at the cost of one call."""
