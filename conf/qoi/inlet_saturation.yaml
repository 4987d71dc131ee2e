name: inlet_saturation
output: inlet_saturation
time: null
paper_modes: 5
