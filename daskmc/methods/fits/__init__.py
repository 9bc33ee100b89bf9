"""Fits learn a control, with an exact mean, from a sample of normals and payoffs."""
