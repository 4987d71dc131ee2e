defaults: [default, _self_]
backend: slurm
jobs: 4                 # kept in the queue until the ensemble is whole
cluster:                # add any other argument of dask-jobqueue's SLURMCluster with a plus
  cores: 1              # of each job; each solves one run at a time
  memory: 2GB           # of each job
  walltime: "01:00:00"
  queue: null
  account: null
  interface: null       # such as ib0, on which the nodes reach this machine; null is loopback, for one node
