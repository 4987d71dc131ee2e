import os

from hypothesis import settings

from bispectral.harness._store import quiet_mlflow

# The tests log to stores of their own, never to the user's.
os.environ.pop("MLFLOW_TRACKING_URI", None)
quiet_mlflow()

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")
