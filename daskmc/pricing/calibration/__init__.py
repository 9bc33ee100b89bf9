"""Fits a model to quotes."""
