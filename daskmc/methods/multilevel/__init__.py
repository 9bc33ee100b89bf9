"""Estimates summed over coupled grids, and the loop that grows them to an accuracy."""
