"""Point clouds: the Cloud type, readers and writers, CRS and units."""
