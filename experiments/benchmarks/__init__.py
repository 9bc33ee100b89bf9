"""Each module with a `figures()` function is a section of the benchmark."""
