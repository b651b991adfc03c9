"""From a study file to cells, blocks, NetCDF, performance measures and claims."""
