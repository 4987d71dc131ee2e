defaults:
  - paper
  - _self_
covariance:
  _target_: bispectral.fields.Gaussian
