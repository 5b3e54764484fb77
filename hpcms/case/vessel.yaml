# A first look at this vessel. `python -m hpcms check` lists all keys.
${guesses}
units: cgs  # cm, g and s. Any number may carry another unit, as in `mean_flow: 390 mL/min`.

geometry:
  kind: mesh
  file: $file
${geometry}
fluid: $fluid

# A made-up beat, not the patient's. Its mean gives a usual wall shear, but is lowered where these
# cells could not resolve the flow. A measured one is {file: beat.csv, mean_flow: ...}.
inflow: $inflow
${inlets}
# Windkessels for about 120/80 mmHg with this inflow, dividing it by Murray's law. To have them
# tuned, replace this section by `windkessels: {systolic: 120, diastolic: 80}`.
${outlets}
# The wall thickens where the shear is below sigma0. These values are only an example.
growth: {law: field, direction: current, epsilon: $epsilon, sigma0: $sigma0, limit: $limit}
macro: {end: 2 years, step: 3 months, controller: auto}

# The damping keeps coarse cells stable. On finer ones, remove grad_div.
micro: {steps: 30, implicit_shift: 2, grad_div: $grad_div, shear_tolerance: 2e-3}
output: {fields_every: 2}
