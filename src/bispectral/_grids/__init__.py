"""The grid of an output: its weights and scale, runs that end early on it, and runs on grids of their own."""
