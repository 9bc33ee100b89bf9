"""Term sheets: what a trade pays, given the paths."""
