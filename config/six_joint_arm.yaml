# A six-joint arm from its URDF. It learns its friction, is pushed at 12 s, and picks up 2 kg at 16 s.
name: six_joint_arm
sample_rate: 500
robot:
  urdf: six_joint_arm.urdf
  learn: [friction, payload]
simulation:
  motion:
    waist: 1.0*sin(0.9*t) + 0.25*sin(3.1*t)
    shoulder: 0.6 + 0.6*sin(1.3*t) + 0.15*sin(4.3*t)
    elbow: 0.8 + 0.7*sin(1.1*t + 1) + 0.2*sin(3.7*t)
    forearm_roll: 1.1*sin(0.8*t + 2) + 0.25*sin(4.1*t)
    wrist_pitch: 0.9*sin(1.5*t) + 0.2*sin(4.9*t)
    wrist_roll: 1.2*sin(1.2*t + 0.5) + 0.25*sin(5.3*t)
  parameters:
    waist_viscous: 6.0
    waist_coulomb: 4.5
    waist_rotor: 1.1
    shoulder_viscous: 7.0
    shoulder_coulomb: 5.5
    shoulder_offset: 0.8
    shoulder_rotor: 1.1
    elbow_viscous: 3.5
    elbow_coulomb: 2.6
    elbow_rotor: 0.5
    forearm_roll_viscous: 1.1
    forearm_roll_coulomb: 0.9
    forearm_roll_rotor: 0.12
    wrist_pitch_viscous: 1.0
    wrist_pitch_coulomb: 0.8
    wrist_pitch_rotor: 0.12
    wrist_roll_viscous: 0.6
    wrist_roll_coulomb: 0.5
    wrist_roll_rotor: 0.06
  changes: [{at: 16, parameters: {payload_mass: 2.0, payload_x: 0.02, payload_y: -0.01, payload_z: 0.08}}]
  pushes: [{at: 12, duration: 1, force: [15, 10, 0]}]
  noise: {position: 2e-5, velocity: 2e-3, effort: 0.2}
  duration: 30
