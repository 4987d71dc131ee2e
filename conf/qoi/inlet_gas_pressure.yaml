name: inlet_gas_pressure
output: inlet_gas_pressure
time: null
paper_modes: null
