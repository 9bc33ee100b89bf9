"""Reads option quotes from files and DataFrames, listed or in a grid."""
