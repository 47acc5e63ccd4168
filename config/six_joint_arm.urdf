<?xml version="1.0"?>
<!-- An imaginary six-joint arm of 0.9 m reach. Each link is a solid cylinder along its own z axis. -->
<robot name="six_joint_arm">
  <link name="base"/>

  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="120" velocity="3"/>
  </joint>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.08"/>
      <mass value="3.5"/>
      <inertia ixx="0.0131" ixy="0" ixz="0" iyy="0.0131" iyz="0" izz="0.0112"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.08"/>
      <geometry><cylinder radius="0.08" length="0.16"/></geometry>
    </visual>
  </link>

  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0.08 0.16"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" effort="120" velocity="3"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.2"/>
      <mass value="4.2"/>
      <inertia ixx="0.0592" ixy="0" ixz="0" iyy="0.0592" iyz="0" izz="0.00635"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.2"/>
      <geometry><cylinder radius="0.055" length="0.4"/></geometry>
    </visual>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 -0.08 0.4"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" effort="60" velocity="3"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.1"/>
      <mass value="2.1"/>
      <inertia ixx="0.00806" ixy="0" ixz="0" iyy="0.00806" iyz="0" izz="0.00213"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.1"/>
      <geometry><cylinder radius="0.045" length="0.2"/></geometry>
    </visual>
  </link>

  <joint name="forearm_roll" type="revolute">
    <parent link="forearm"/>
    <child link="sleeve"/>
    <origin xyz="0 0 0.2"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="20" velocity="3"/>
  </joint>
  <link name="sleeve">
    <inertial>
      <origin xyz="0 0 0.09"/>
      <mass value="1.3"/>
      <inertia ixx="0.00403" ixy="0" ixz="0" iyy="0.00403" iyz="0" izz="0.00104"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.09"/>
      <geometry><cylinder radius="0.04" length="0.18"/></geometry>
    </visual>
  </link>

  <joint name="wrist_pitch" type="revolute">
    <parent link="sleeve"/>
    <child link="hand"/>
    <origin xyz="0 0 0.18"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" effort="20" velocity="3"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 0.04"/>
      <mass value="0.9"/>
      <inertia ixx="0.00084" ixy="0" ixz="0" iyy="0.00084" iyz="0" izz="0.00072"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.04"/>
      <geometry><cylinder radius="0.04" length="0.08"/></geometry>
    </visual>
  </link>

  <joint name="wrist_roll" type="revolute">
    <parent link="hand"/>
    <child link="flange"/>
    <origin xyz="0 0 0.08"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="12" velocity="3"/>
  </joint>
  <link name="flange">
    <inertial>
      <origin xyz="0 0 0.015"/>
      <mass value="0.3"/>
      <inertia ixx="0.000114" ixy="0" ixz="0" iyy="0.000114" iyz="0" izz="0.000184"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.015"/>
      <geometry><cylinder radius="0.035" length="0.03"/></geometry>
    </visual>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="flange"/>
    <child link="tool"/>
    <origin xyz="0 0 0.03"/>
  </joint>
  <link name="tool"/>
</robot>
