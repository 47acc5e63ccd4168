<robot name="gripper_arm">
  <link name="base"/>
  <joint name="waist" type="continuous"><parent link="base"/><child link="column"/><axis xyz="0 0 1"/></joint>
  <link name="column"><inertial><origin xyz="0 0 0.1"/><mass value="3"/><inertia ixx="0.012" iyy="0.012" izz="0.004" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="shoulder" type="continuous"><parent link="column"/><child link="upper"/><origin xyz="0 0 0.2"/><axis xyz="0 1 0"/></joint>
  <link name="upper"><inertial><origin xyz="0 0 0.2"/><mass value="4"/><inertia ixx="0.056" iyy="0.056" izz="0.005" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="elbow" type="continuous"><parent link="upper"/><child link="fore"/><origin xyz="0 0 0.4"/><axis xyz="0 1 0"/></joint>
  <link name="fore"><inertial><origin xyz="0 0 0.17"/><mass value="2"/><inertia ixx="0.022" iyy="0.022" izz="0.003" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="wrist" type="continuous"><parent link="fore"/><child link="hand"/><origin xyz="0 0 0.35"/><axis xyz="1 0 0"/></joint>
  <link name="hand"><inertial><origin xyz="0 0 0.03"/><mass value="0.6"/><inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="mount" type="fixed"><parent link="hand"/><child link="plate"/><origin xyz="0 0 0.06"/></joint>
  <link name="plate"/>
  <joint name="bolts" type="fixed"><parent link="plate"/><child link="palm"/><origin xyz="0 0 0.02"/></joint>
  <link name="palm"><inertial><origin xyz="0 0 0.02"/><mass value="0.4"/><inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="left" type="prismatic"><parent link="palm"/><child link="left_pad"/><origin xyz="0 0.02 0.05"/><axis xyz="0 1 0"/><limit lower="0" upper="0.04" effort="20" velocity="0.1"/></joint>
  <link name="left_pad"/>
  <joint name="right" type="prismatic"><parent link="palm"/><child link="right_pad"/><origin xyz="0 -0.02 0.05"/><axis xyz="0 -1 0"/><limit lower="0" upper="0.04" effort="20" velocity="0.1"/><mimic joint="left"/></joint>
  <link name="right_pad"/>
</robot>
