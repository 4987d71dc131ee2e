"""What every package uses: errors, checks, grids, text, atomic files, processes, threads and progress."""
