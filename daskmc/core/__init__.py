"""What every other folder uses: kernels, random streams, grids, errors and checked settings."""
