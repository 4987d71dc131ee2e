# Folders and logging, shared by the commands.
hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  job:
    name: bispectral
    chdir: false
  job_logging:
    formatters:
      simple:
        format: "%(message)s"
    handlers:
      file:
        encoding: utf-8
        errors: backslashreplace
    root:
      level: WARNING
    loggers:
      bispectral:
        level: INFO
