"""Relations to files and back: the GeoPackage store and every other format."""
