"""Reading and writing NetCDF."""
