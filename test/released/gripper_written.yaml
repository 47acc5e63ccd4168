# `initial` and `std` were learned from: g.csv
# Do not run `estimate` with this model on that data again: it would count twice.
sample_rate: 50
robot:
  urdf: gripper.urdf
  joints: [waist, shoulder, elbow, wrist]
  learn: [payload]
  residual: {waist: 0.0605, shoulder: 0.088, elbow: 0.0486, wrist: 0.0341}
learning: {stack_size: 5}
simulation:
  motion: {waist: sin(1.1*t), shoulder: 0.6 + 0.6*sin(1.3*t), elbow: 0.8*sin(1.9*t + 1), wrist: sin(2.3*t)}
  parameters: {payload_mass: 1.5, payload_z: 0.03}
  noise: {position: 2e-5, velocity: 2e-3, effort: 0.05}
parameters:
  payload_mass: {initial: 1.500093269, std: 0.00166}
  payload_x: {initial: -3.711349659e-05, std: 0.000408}
  payload_y: {initial: -0.0001287232509, std: 0.000263}
  payload_z: {initial: 0.03014223824, std: 0.000616}
