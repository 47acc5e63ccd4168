# A wheeled base: how strongly and how quickly its speed and its turning follow /cmd_vel.
# It reads a Twist or a TwistStamped, and the odometry that the base publishes.
name: diff_drive
sample_rate: 100

states:
  speed: {range: [-1, 1], unit: m/s}
  turn_rate: {range: [-3, 3], unit: rad/s}
inputs:
  # If the base stops when commands do, add its timeout, as in `timeout: 0.5`.
  speed_command: {range: [-1, 1], unit: m/s, topic: cmd_vel, field: linear.x, initial: 0}
  turn_command: {range: [-3, 3], unit: rad/s, topic: cmd_vel, field: angular.z, initial: 0}
parameters:
  speed_gain: {range: [0.5, 1.5]}
  speed_lag: {range: [0.01, 1], unit: s}
  turn_gain: {range: [0.5, 1.5]}
  turn_lag: {range: [0.01, 1], unit: s}

dynamics:
  speed: (speed_gain*speed_command - speed)/speed_lag
  turn_rate: (turn_gain*turn_command - turn_rate)/turn_lag
outputs:
  speed: {equation: speed, unit: m/s, topic: odom, field: twist.twist.linear.x}
  turn_rate: {equation: turn_rate, unit: rad/s, topic: odom, field: twist.twist.angular.z}

simulation:
  parameters: {speed_gain: 0.95, speed_lag: 0.25, turn_gain: 0.85, turn_lag: 0.15}
  initial: {speed: 0, turn_rate: 0}
  inputs:
    speed_command: 0.3 + 0.25*sign(sin(1.1*t))
    turn_command: sign(sin(1.7*t))
  noise: {speed: 3e-3, turn_rate: 0.01}
