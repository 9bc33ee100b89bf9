"""Curves, surfaces, correlations and dates."""
