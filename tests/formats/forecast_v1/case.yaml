model: ode
growth: {epsilon: 1e-4}
micro: {steps: 20, tolerance: 1e-10}
macro: {end: 10000, step: 2500}
fit: {parameters: [growth.epsilon], observations: seen.csv}
uncertainty: {parameters: {ode.mean: {uniform: [0.5, 1.5]}}, samples: 4}
output: {directory: ., report: false}
