enabled: true
experiment: bispectral
run_name: null  # null makes one from the settings
dir: mlruns     # the local store
uri: null       # a tracking server; null is MLFLOW_TRACKING_URI if that is set, or else the local store
