# A differential base with a gyro and a pose: its wheels' radii, its track and the gyro's bias.
# It publishes odometry/filtered. For a real base, `adaptive-observer init NAME --from BAG` writes such a model.
name: wheeled_base
sample_rate: 50

states:
  x: {range: [-100, 100], unit: m}
  y: {range: [-100, 100], unit: m}
  yaw: {range: [-pi, pi], unit: rad, angle: true}
inputs:
  left_wheel: {range: [-20, 20], unit: rad/s, noise: 0.02}
  right_wheel: {range: [-20, 20], unit: rad/s, noise: 0.02}
  gyro: {range: [-3, 3], unit: rad/s, noise: 0.003}
parameters:
  left_radius: {range: [0.05, 0.15], unit: m}
  right_radius: {range: [0.05, 0.15], unit: m}
  track: {range: [0.2, 0.8], unit: m}
  gyro_bias: {range: [-0.2, 0.2], unit: rad/s}

definitions:
  speed: (right_radius*right_wheel + left_radius*left_wheel)/2
  turn_rate: gyro - gyro_bias
dynamics:
  x: speed*cos(yaw)
  y: speed*sin(yaw)
  yaw: turn_rate
outputs:
  x: {equation: x, unit: m}
  y: {equation: y, unit: m}
  yaw: {equation: yaw, unit: rad, angle: true}
  # The right wheel, as the left one and the gyro predict it. This gives the track.
  right_speed: {equation: (left_radius*left_wheel + track*turn_rate)/right_radius, unit: rad/s}

publish:
  odometry:
    pose: {x: x, y: y, yaw: yaw}
    twist: {vx: speed, wz: turn_rate}
    tf: direct   # the simulated base has no odom of its own
ros_parameters:
  diff_drive_controller:
    wheel_radius: (left_radius + right_radius)/2
    left_wheel_radius_multiplier: 2*left_radius/(left_radius + right_radius)
    right_wheel_radius_multiplier: 2*right_radius/(left_radius + right_radius)
    wheel_separation: track
    wheel_separation_multiplier: 1

simulation:
  parameters: {left_radius: 0.092, right_radius: 0.095, track: 0.54, gyro_bias: 0.02}
  initial: {x: 0, y: 0, yaw: 2.5}
  inputs:
    left_wheel: 7 + 3*sin(0.5*t) - 3*sin(0.9*t)
    right_wheel: 7 + 3*sin(0.5*t) + 3*sin(0.9*t)
    gyro: (right_radius*(7 + 3*sin(0.5*t) + 3*sin(0.9*t)) - left_radius*(7 + 3*sin(0.5*t) - 3*sin(0.9*t)))/track + gyro_bias
  noise: {left_wheel: 0.02, right_wheel: 0.02, gyro: 0.003, x: 0.02, y: 0.02, yaw: 0.01, right_speed: 0.02}
