"""Samplers choose the normals."""
