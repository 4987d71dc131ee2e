defaults:
  - paper
  - _self_
covariance:
  _target_: bispectral.fields.Matern
  smoothness: 1.5
