"""Each module has `run(folder, quick)`, which saves its sweeps and plots there and returns a Markdown page."""
