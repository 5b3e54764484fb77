geometry: {cells: [8, 2], extent: [-4, 4]}
inflow: {pressure: 400}
fluid: {kinematic_viscosity: 0.2, density: 2}
micro: {steps: 6, tolerance: 1e-07}
macro: {end: 3, step: 0.5, tables: tables, controller: resolved}
output: {report: false, fields_every: 0}
growth: {epsilon: 0.05}
outlets: {outlet: {resistance: 3, capacitance: 0.02, distal_resistance: 30}}
