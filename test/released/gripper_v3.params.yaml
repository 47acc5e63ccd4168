# Written by `adaptive-observer design`. A robot needs this one file:
#   ros2 run ros_adaptive_observer estimator --ros-args --params-file THIS_FILE
/**:
  ros__parameters:
    # Run-time settings, wiring, units and the simulation can change without a new design. For example:
    # state_file: /var/lib/robot/observer.state
    # autostart: false
    # robot.topic: joint_states

    # The rest belongs together. To change it, edit the model file and design again.
    format_version: 3
    model_name: "gripper"
    model_hash: "95252c0b8342cca2b8a2f2f779b1104fbd685c984dd4491bf3ebf27a43a7eae2"
    certified: false
    reason: "A robot's state is measured, so there is no observer to certify."
    model: |2
      sample_rate: 50
      robot:
        urdf: '<robot name="gripper_arm"><link name="base" />

          <joint name="waist" type="continuous"><parent link="base" /><child link="column" /><axis xyz="0 0 1" /></joint>

          <link name="column"><inertial><origin xyz="0 0 0.1" /><mass value="3" /><inertia ixx="0.012" iyy="0.012" izz="0.004" ixy="0" ixz="0" iyz="0" /></inertial></link>

          <joint name="shoulder" type="continuous"><parent link="column" /><child link="upper" /><origin xyz="0 0 0.2" /><axis xyz="0 1 0" /></joint>

          <link name="upper"><inertial><origin xyz="0 0 0.2" /><mass value="4" /><inertia ixx="0.056" iyy="0.056" izz="0.005" ixy="0" ixz="0" iyz="0" /></inertial></link>

          <joint name="elbow" type="continuous"><parent link="upper" /><child link="fore" /><origin xyz="0 0 0.4" /><axis xyz="0 1 0" /></joint>

          <link name="fore"><inertial><origin xyz="0 0 0.17" /><mass value="2" /><inertia ixx="0.022" iyy="0.022" izz="0.003" ixy="0" ixz="0" iyz="0" /></inertial></link>

          <joint name="wrist" type="continuous"><parent link="fore" /><child link="hand" /><origin xyz="0 0 0.35" /><axis xyz="1 0 0" /></joint>

          <link name="hand"><inertial><origin xyz="0 0 0.03" /><mass value="0.6" /><inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0" /></inertial></link>

          <joint name="mount" type="fixed"><parent link="hand" /><child link="plate" /><origin xyz="0 0 0.06" /></joint>

          <link name="plate" />

          <joint name="bolts" type="fixed"><parent link="plate" /><child link="palm" /><origin xyz="0 0 0.02" /></joint>

          <link name="palm"><inertial><origin xyz="0 0 0.02" /><mass value="0.4" /><inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0" /></inertial></link>

          <joint name="left" type="prismatic"><parent link="palm" /><child link="left_pad" /><origin xyz="0 0.02 0.05" /><axis xyz="0 1 0" /><limit lower="0" upper="0.04" effort="20" velocity="0.1" /></joint>

          <link name="left_pad" />

          <joint name="right" type="prismatic"><parent link="palm" /><child link="right_pad" /><origin xyz="0 -0.02 0.05" /><axis xyz="0 -1 0" /><limit lower="0" upper="0.04" effort="20" velocity="0.1" /><mimic joint="left" /></joint>

          <link name="right_pad" />

          </robot>'
        joints: [waist, shoulder, elbow, wrist]
        learn: [payload]
      learning: {stack_size: 5}
      simulation:
        motion: {waist: sin(1.1*t), shoulder: 0.6 + 0.6*sin(1.3*t), elbow: 0.8*sin(1.9*t + 1), wrist: sin(2.3*t)}
        parameters: {payload_mass: 1.5, payload_z: 0.03}
        noise: {position: 2e-5, velocity: 2e-3, effort: 0.05}
    # Checksum of the design as adaptive-observer wrote it: 956720cbc0286cf2
