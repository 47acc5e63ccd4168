# A cart for examples/controller.py. The simulation gives no force, so it comes from the `input` topic.
name: cart
sample_rate: 100

states:
  position: {range: [-2, 2], unit: m}
  velocity: {range: [-5, 5], unit: m/s}
inputs:
  force: {range: [-100, 100], unit: N, initial: 0}    # 0 until the controller speaks
parameters:
  mass: {range: [0.5, 10], unit: kg}
  friction: {range: [0, 10], unit: N s/m}

dynamics:
  position: velocity
  velocity: (force - friction*velocity)/mass
outputs:
  position: {equation: position, unit: m}

simulation:
  parameters: {mass: 2, friction: 3}
  noise: {position: 1e-3}
