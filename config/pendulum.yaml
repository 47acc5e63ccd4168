# A pendulum that swings freely: gravity and damping from the angle alone.
# 0 is upright and pi hangs down; with 0 hanging down, the gravity term takes a minus sign.
name: pendulum
sample_rate: 1000

states:
  angle: {range: [0, 6.2832], unit: rad}
  velocity: {range: [-25, 25], unit: rad/s}
parameters:
  gravity: {range: [10, 200], unit: 1/s^2}    # m g a / (m a^2 + I)
  damping: {range: [0, 1], unit: 1/s}         # k / (m a^2 + I)

dynamics:
  angle: velocity
  velocity: gravity*sin(angle) - damping*velocity
outputs:
  angle: {equation: angle, angle: true, unit: rad}
