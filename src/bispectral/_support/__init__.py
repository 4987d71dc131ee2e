"""What every package uses: errors, checks, labels, text, atomic files, processes, threads and progress."""
