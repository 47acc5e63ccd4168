sample_rate: 50
robot:
  urdf: gripper.urdf
  joints: [waist, shoulder, elbow, wrist]
  learn: [payload]
learning: {stack_size: 5}
simulation:
  motion: {waist: sin(1.1*t), shoulder: 0.6 + 0.6*sin(1.3*t), elbow: 0.8*sin(1.9*t + 1), wrist: sin(2.3*t)}
  parameters: {payload_mass: 1.5, payload_z: 0.03}
  noise: {position: 2e-5, velocity: 2e-3, effort: 0.05}
