name: profile_600k
output: saturation_profile
time: 6.0e+5  # years
paper_modes: 5
