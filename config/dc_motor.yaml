# A brushed DC motor with an encoder and a current sensor. Its speed is hidden.
name: dc_motor
sample_rate: 1000

states:
  angle: {range: [-100, 100], unit: rad}      # measured, so it may turn without end
  speed: {range: [-600, 600], unit: rad/s}
  current: {range: [-15, 15], unit: A}
inputs:
  voltage: {range: [-24, 24], unit: V}
parameters:
  resistance: {range: [0.5, 5], unit: ohm}
  inductance: {range: [1e-3, 1e-2], unit: H}
  motor_constant: {range: [0.02, 0.15], unit: N m/A}
  inertia: {range: [5e-5, 5e-4], unit: kg m^2}
  viscous: {range: [0, 5e-4], unit: N m s}

dynamics:
  angle: speed
  speed: (motor_constant*current - viscous*speed)/inertia
  current: (voltage - resistance*current - motor_constant*speed)/inductance
outputs:
  angle: {equation: angle, angle: true, unit: rad}
  current: {equation: current, unit: A}
derived:
  torque: {equation: motor_constant*current, unit: N m}

simulation:
  parameters: {resistance: 1.8, inductance: 3e-3, motor_constant: 0.05, inertia: 1.2e-4, viscous: 1e-4}
  initial: {angle: 0, speed: 0, current: 0}
  inputs:
    voltage: 8*sin(2*t) + 4*sign(sin(13*t))
  noise: {angle: 2e-3, current: 0.02}
