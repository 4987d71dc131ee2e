name: profile_100k
output: saturation_profile
time: 1.0e+5  # years
paper_modes: 7
