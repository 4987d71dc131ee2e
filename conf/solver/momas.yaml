# The MoMaS benchmark (Bourgeat, Granet and Smaï, 2013), which differs from the paper in two values.
defaults:
  - paper
  - _self_
van_genuchten_n: 1.49
temperature: 303.0
