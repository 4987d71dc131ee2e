name: profile_300k
output: saturation_profile
time: 3.0e+5  # years
paper_modes: 11
