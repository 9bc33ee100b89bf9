"""Models turn normals into paths."""
