"""GeoPackage on an SQLite connection: its own tables, layers, geometries and R-trees."""
