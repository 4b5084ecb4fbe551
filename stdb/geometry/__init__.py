"""Arrays in, arrays out: meshes, neighbours, Voronoi cells and polytopes."""
