geometry: {cells: [8, 2], extent: [-4, 4]}
inflow: {peak: 10}
fluid: {kinematic_viscosity: 0.2}
micro: {steps: 6, tolerance: 1e-07}
macro: {end: 400000, step: 100000, tables: tables, controller: time-parallel, window: 2}
output: {report: false, fields_every: 0}
