"""The command line: from a config to objects, and from a result to MLflow. Nothing else imports Hydra or MLflow."""

from bispectral.harness._cli import main
