# The total hydrogen flux. The paper calls it the gas flux, but free gas never reaches the outlet.
name: outlet_flux
output: outlet_hydrogen_flux
time: null
paper_modes: 7
