app_name: bispectral run
header: ""
footer: ""
template: |
  usage: bispectral run [-m] [--cfg job] [--config-dir DIR] [KEY=VALUE ...]

  One study of one quantity of interest: sample, solve, screen, reduce, fit, test, analyse, report.

  examples:
    bispectral run qoi=outlet_flux surrogate=auto
    bispectral run qoi=profile_100k qoi.time=2e5 ensemble.size=1000
    bispectral run -m screening.tolerance=0.001,0.002,0.01 hydra/launcher=joblib
    bispectral run +experiment=paper
    bispectral run source=python source.function=model.py:simulate \
        'source.laws={k: {law: uniform, low: 1, high: 2}}'
    bispectral run --cfg job      # print every key with its value

  groups, chosen as GROUP=OPTION:

  $APP_CONFIG_GROUPS
