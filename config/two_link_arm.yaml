# A two-link arm in a vertical plane: payload and joint friction from joint angles and torques.
# Each link is a uniform rod, the payload is a point at the tip, and zero angles point straight down.
name: two_link_arm
sample_rate: 500

states:
  q1: {range: [-3.1416, 3.1416], unit: rad}
  q2: {range: [-3.1416, 3.1416], unit: rad}
  w1: {range: [-5, 5], unit: rad/s}
  w2: {range: [-5, 5], unit: rad/s}
inputs:
  torque1: {range: [-80, 80], unit: N m}
  torque2: {range: [-40, 40], unit: N m}
parameters:
  payload: {range: [0, 5], unit: kg}
  friction1: {range: [0.1, 3], unit: N m s}
  friction2: {range: [0.1, 3], unit: N m s}

constants: {m1: 4, m2: 3, l1: 0.5, l2: 0.4, g: 9.81}
definitions:
  inner: (m1/3 + m2 + payload)*l1**2          # inertia about the shoulder, the forearm's mass at the elbow
  outer: (m2/3 + payload)*l2**2               # inertia of the forearm about the elbow
  moment: (m2/2 + payload)*l2                 # first moment of the forearm about the elbow
  coupling: moment*l1*cos(q2)
  swing: moment*l1*sin(q2)
  # Torques on each link, in the links' absolute angles q1 and q1 + q2.
  net2: torque2 - friction2*w2 - swing*w1**2 - moment*g*sin(q1 + q2)
  net1: torque1 - torque2 - friction1*w1 + friction2*w2 + swing*(w1 + w2)**2 - (m1/2 + m2 + payload)*l1*g*sin(q1)
  determinant: inner*outer - coupling**2
dynamics:
  q1: w1
  q2: w2
  w1: (outer*net1 - coupling*net2)/determinant
  w2: ((inner + coupling)*net2 - (outer + coupling)*net1)/determinant
outputs:
  q1: {equation: q1, unit: rad}
  q2: {equation: q2, unit: rad}

simulation:
  parameters: {payload: 0, friction1: 0.8, friction2: 0.5}
  initial: {q1: 0.3, q2: 0.6, w1: 0, w2: 0}
  inputs:
    torque1: 80*(0.3 + 0.6*sin(1.3*t) + 0.2*sin(3.1*t) - q1) - 12*w1
    torque2: 40*(0.6 + 0.7*sin(1.9*t) + 0.2*sin(4.3*t) - q2) - 4*w2
  noise: {q1: 1e-3, q2: 1e-3}
  changes:
    - {at: 20, parameters: {payload: 1.5}}
  duration: 40
