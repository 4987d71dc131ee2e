import os

from hypothesis import settings

from bispectral.harness._store import quiet_mlflow

# The tests log to stores of their own, never to the user's.
os.environ.pop("MLFLOW_TRACKING_URI", None)
quiet_mlflow()

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The files that start many processes go first, so that no core waits for one at the end."""
    items.sort(
        key=lambda item: (
            item.path.name != "test_docs.py",
            item.path.parent.name != "harness",
            "ensemble" not in item.path.parts,
        )
    )
