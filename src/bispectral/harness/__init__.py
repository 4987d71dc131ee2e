"""The command line, its configs, the study and its tracking. Nothing else imports Hydra or MLflow."""
