title: The paper's channel, carried to u = 1
growth: {epsilon: 1e-6, limit: 1.0}
# Beyond u = 0.85 the jet sheds vortices that reach the outlet, and the flow need not be periodic.
micro: {backflow: consistent, implicit_shift: 2, aperiodic: average}
macro: {end: 5e6, step: 102400}
output: {directory: results/closure}
