size: 550              # runs in all; source=files has as many as its files
test: null             # the last so many are for the test; null is a fifth, or none under 50 runs
seed: 0
design: random         # or latin_hypercube, sobol, or sequential with size as its budget
batch: null            # sequential: the runs added at a time; null is a fifth of those so far
target_q2: null        # sequential: stop once the lower limit of Q2 reaches this
plan: null             # sequential: use the runs that were chosen for this other quantity
jobs: -1               # workers; -1 is all cores
backend: loky          # or dask, slurm
scheduler: null        # the address of a Dask scheduler
cluster: {}            # see ensemble=slurm
cache_dir: ensembles
keep: all              # or qoi: cache the quantity of interest alone
max_failed_share: 0.1  # past this share of failed runs, the study stops
retry_failed: true     # false takes earlier failures as final
progress: true
