title: Ten years of plaque in a carotid-like bifurcation, at a real flow and pressure
units: cgs
geometry:
  kind: mesh
  file: ../meshes/carotid.vtp
  scale: 1 mm
  around: 11
  layers: 1
  boundaries: {inlet: inlet, wall: [wall], outlets: [outlet1, outlet2]}
fluid: {density: 1.06 g/mL, kinematic_viscosity: 3.3 mm^2/s}
inflow: {shape: arterial, period: 0.9 s, mean_flow: 6.5 mL/s, profile: womersley}
windkessels: {systolic: 120 mmHg, diastolic: 80 mmHg}
# Growth halves at 0.4 Pa, well below the shear of a straight artery. Both constants are examples.
growth: {law: field, direction: current, epsilon: 0.25 mm/year, sigma0: 0.4 Pa, limit: 3 mm}
micro: {steps: 30, implicit_shift: 2}
macro: {end: 10 years, step: 1 year}
output: {directory: results/sinus, fields_every: 5}
