"""The papers' experiments, the coverage table and the benchmark."""
