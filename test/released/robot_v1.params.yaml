# Written by `adaptive-observer design`. A robot needs this one file:
#   ros2 run ros_adaptive_observer estimator --ros-args --params-file THIS_FILE
/**:
  ros__parameters:
    # Run-time settings, wiring, units and the simulation can change without a new design. For example:
    # state_file: /var/lib/robot/observer.state
    # autostart: false
    # robot.topic: joint_states

    # The rest belongs together. To change it, edit the model file and design again.
    format_version: 1
    model_name: "two_joints"
    model_hash: "5d4887cfe0c0d0c5c7cd69389ff233b4e68dc9bea01e8f01b86f4ae43e3fc48e"
    certified: false
    reason: "A robot's state is measured, so there is no observer to certify."
    model: |2
      name: two_joints
      sample_rate: 100
      robot:
        urdf: '<robot name="six_joint_arm"><link name="base" />

          <joint name="waist" type="revolute"><parent link="base" /><child link="turret" /><origin xyz="0 0 0.1" /><axis xyz="0 0 1" /><limit lower="-3" upper="3" effort="120" velocity="3" /></joint>

          <link name="turret"><inertial><origin xyz="0 0 0.08" /><mass value="3.5" /><inertia ixx="0.0131" ixy="0" ixz="0" iyy="0.0131" iyz="0" izz="0.0112" /></inertial></link>

          <joint name="shoulder" type="revolute"><parent link="turret" /><child link="upper_arm" /><origin xyz="0 0.08 0.16" /><axis xyz="0 1 0" /><limit lower="-3" upper="3" effort="120" velocity="3" /></joint>

          <link name="upper_arm"><inertial><origin xyz="0 0 0.2" /><mass value="4.2" /><inertia ixx="0.0592" ixy="0" ixz="0" iyy="0.0592" iyz="0" izz="0.00635" /></inertial></link>

          <joint name="elbow" type="revolute"><parent link="upper_arm" /><child link="forearm" /><origin xyz="0 -0.08 0.4" /><axis xyz="0 1 0" /><limit lower="-3" upper="3" effort="60" velocity="3" /></joint>

          <link name="forearm"><inertial><origin xyz="0 0 0.1" /><mass value="2.1" /><inertia ixx="0.00806" ixy="0" ixz="0" iyy="0.00806" iyz="0" izz="0.00213" /></inertial></link>

          <joint name="forearm_roll" type="revolute"><parent link="forearm" /><child link="sleeve" /><origin xyz="0 0 0.2" /><axis xyz="0 0 1" /><limit lower="-3" upper="3" effort="20" velocity="3" /></joint>

          <link name="sleeve"><inertial><origin xyz="0 0 0.09" /><mass value="1.3" /><inertia ixx="0.00403" ixy="0" ixz="0" iyy="0.00403" iyz="0" izz="0.00104" /></inertial></link>

          <joint name="wrist_pitch" type="revolute"><parent link="sleeve" /><child link="hand" /><origin xyz="0 0 0.18" /><axis xyz="0 1 0" /><limit lower="-3" upper="3" effort="20" velocity="3" /></joint>

          <link name="hand"><inertial><origin xyz="0 0 0.04" /><mass value="0.9" /><inertia ixx="0.00084" ixy="0" ixz="0" iyy="0.00084" iyz="0" izz="0.00072" /></inertial></link>

          <joint name="wrist_roll" type="revolute"><parent link="hand" /><child link="flange" /><origin xyz="0 0 0.08" /><axis xyz="0 0 1" /><limit lower="-3" upper="3" effort="12" velocity="3" /></joint>

          <link name="flange"><inertial><origin xyz="0 0 0.015" /><mass value="0.3" /><inertia ixx="0.000114" ixy="0" ixz="0" iyy="0.000114" iyz="0" izz="0.000184" /></inertial></link>

          <joint name="tool_mount" type="fixed"><parent link="flange" /><child link="tool" /><origin xyz="0 0 0.03" /></joint>

          <link name="tool" />

          </robot>'
        learn: [friction, payload]
        joints: [shoulder, elbow]
      simulation:
        motion: {shoulder: sin(1.3*t) + 0.2*sin(4.3*t), elbow: sin(1.1*t + 1) + 0.2*sin(3.7*t)}
        parameters: {shoulder_viscous: 7, elbow_coulomb: 2.6, payload_mass: 1.5}
        noise: {effort: 0.1}
