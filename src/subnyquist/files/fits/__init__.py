"""Reading and writing FITS."""
