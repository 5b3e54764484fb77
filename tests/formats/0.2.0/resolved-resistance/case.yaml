geometry: {cells: [8, 2], extent: [-4, 4]}
inflow: {peak: 10}
fluid: {kinematic_viscosity: 0.2, density: 2}
micro: {steps: 6, tolerance: 1e-07}
macro: {end: 3, step: 0.5, tables: tables, controller: resolved}
output: {report: false, fields_every: 0}
growth: {epsilon: 0.05}
outlets: {outlet: {resistance: 3}}
