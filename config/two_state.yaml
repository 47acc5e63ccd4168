# The plant of Ogri, Bell and Kamalapurkar (CDC 2023): one measured state, one hidden, four unknowns.
name: two_state
sample_rate: 500                      # Hz: the node's fixed step

states:
  x1: {range: [-3, 3], initial: 2.5}
  x2: {range: [-4, 4], initial: 1.5}
inputs:
  u: {range: [-250, 250]}
parameters:
  theta1: {range: [0.2, 3]}           # must not hold 0, where x2 cannot be seen in y
  theta2: {range: [-3, 3]}
  theta3: {range: [-3, 3]}
  theta4: {range: [-1, 1]}

definitions:
  c: cos(2*x1) + 2
dynamics:
  x1: theta1*x2
  x2: theta2*x1 + theta3*x2 + theta4*x2*c**2 + c*u
outputs:
  y: {equation: x1}

observer: {decay_rate: 2}

simulation:                           # read by the simulator alone
  parameters: {theta1: 1, theta2: -1, theta3: -0.5, theta4: 0.5}
  initial: {x1: 2, x2: 2}
  inputs:
    u: -50*(x1 + cos(3*t)/3 + cos(2*t)/2) - 50*(x2 - sin(3*t) - sin(2*t))
  noise: {y: 1e-3}
