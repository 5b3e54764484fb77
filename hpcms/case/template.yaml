# Three weeks of plaque growth in a channel with pulsating flow.
# Every key is optional, and all but the controller have their defaults. `python -m hpcms check`
# on this file lists all keys.

units: cgs                    # cgs | si | mm-g-s. Any number may carry a unit, as in `end: 3 weeks`.

geometry:
  kind: channel               # channel | pipe | mesh (with `file: vessel.msh`)
  cells: [40, 8]              # along and across
  grading: 2.0                # crowds the cells towards the wall; 0 is uniform

fluid:
  density: 1.0
  kinematic_viscosity: 0.04

inflow:                       # or a measured heartbeat: {file: carotid.flow, mean_flow: 6.5}
  peak: 25.0                  # the largest speed on the centre line
  period: 1.0

growth:
  epsilon: 1e-6               # the scale of the growth rate
  sigma0: 30                  # the wall shear at which growth halves
  initial: 0.0                # the plaque's height u at the start
  limit: 1.0                  # the run ends if u reaches this

micro:                        # one heartbeat
  steps: 40
  tolerance: 1e-4             # how periodic the flow must be
  solver: newton-krylov       # newton-krylov | averaging | forward

macro:                        # the slow growth
  end: 1843200
  step: 51200
  controller: auto            # auto | adams-bashforth | time-parallel | rate-table | resolved

output:
  directory: results          # relative to this file
