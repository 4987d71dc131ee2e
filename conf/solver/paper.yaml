# Table 1 of the paper. Times are in years; all else is in SI units.
_target_: bispectral.flow.FlowModel
length: 200.0                    # m
height: null                     # m, for a section; null is a column
inlet_share: 1.0                 # of the height, from y = 0 upwards
porosity: 0.15                   # nominal: where Kozeny-Carman gives `permeability`
permeability: 5.0e-20            # m2
entry_pressure: 2.0e+6           # p_r, Pa
van_genuchten_n: 1.54
residual_liquid_saturation: 0.4
residual_gas_saturation: 0.0     # below it, gas does not move
diffusivity: 3.0e-9              # m2/s
liquid_viscosity: 1.0e-3         # Pa s
gas_viscosity: 9.0e-6            # Pa s
henry_constant: 7.65e-6          # mol/Pa/m3
molar_mass: 2.0e-3               # kg/mol
water_density: 1000.0            # kg/m3
temperature: 299.4               # K; gives the paper's C = 52.51
gravity: 0.0                     # m/s2 along x; -9.81 puts the inlet at the bottom
gravity_y: 0.0                   # m/s2 along y; -9.81 puts y = 0 at the bottom
initial_pressure: 1.0e+6         # Pa, at the top of the outlet
injection_rate: 5.57e-6          # kg/year over a m2 of inlet
injection_time: 5.0e+5
final_time: 1.0e+6

mobility: null                   # upwind or centred; null is upwind in a column and centred in a section
scheme: bdf2                     # or euler
nonlinear: newton                # or fixed_point
tolerance: 1.0e-4                # local time error in stored mass, over the solubility
nonlinear_tolerance: 1.0e-2      # last change of either pressure, over initial_pressure; a section may tighten it
first_step: 20.0
max_step: 5.0e+4
max_iterations: 20               # in one step, before the step is cut
max_steps: 1000000
output_intervals: 400            # over final_time; five times finer after each change of injection
