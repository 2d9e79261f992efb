<?xml version="1.0"?>
<!-- A made-up six-axis arm with a reach of about 1 m. -->
<robot name="example arm">
  <link name="base_link">
    <inertial><origin xyz="0 0 0.1"/><mass value="20"/>
      <inertia ixx="0.127" iyy="0.127" izz="0.121" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 0.1" rpy="0 0 0"/><geometry><cylinder radius="0.11" length="0.2"/></geometry></collision>
  </link>
  <link name="turret">
    <inertial><origin xyz="0.02 0 0.13"/><mass value="10"/>
      <inertia ixx="0.0766" iyy="0.0766" izz="0.0405" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.02 0 0.13" rpy="0 0 0"/><geometry><cylinder radius="0.09" length="0.26"/></geometry></collision>
  </link>
  <link name="upper_arm">
    <inertial><origin xyz="0 0 0.24"/><mass value="9"/>
      <inertia ixx="0.2" iyy="0.195" izz="0.0202" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 0.24" rpy="0 0 0"/><geometry><box size="0.1 0.13 0.5"/></geometry></collision>
  </link>
  <link name="elbow">
    <inertial><origin xyz="0.03 0 0.02"/><mass value="5"/>
      <inertia ixx="0.013" iyy="0.0237" izz="0.0227" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.03 0 0.02" rpy="0 0 0"/><geometry><box size="0.2 0.12 0.13"/></geometry></collision>
  </link>
  <link name="forearm">
    <inertial><origin xyz="0.15 0 0"/><mass value="3"/>
      <inertia ixx="0.00304" iyy="0.024" izz="0.024" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.15 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.045" length="0.3"/></geometry></collision>
  </link>
  <link name="wrist">
    <inertial><origin xyz="0 0 0"/><mass value="1"/>
      <inertia ixx="0.00081" iyy="0.00081" izz="0.00081" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 0" rpy="0 0 0"/><geometry><sphere radius="0.045"/></geometry></collision>
  </link>
  <link name="hand">
    <inertial><origin xyz="0.06 0 0"/><mass value="0.2"/>
      <inertia ixx="0.00009" iyy="0.0000717" izz="0.0000717" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.06 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.03" length="0.04"/></geometry></collision>
  </link>
  <link name="tool0"/>
  <link name="base"/>
  <joint name="controller_base" type="fixed"><parent link="base_link"/><child link="base"/></joint>
  <joint name="joint_1" type="revolute">
    <parent link="base_link"/><child link="turret"/><origin xyz="0 0 0.2"/><axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="300" velocity="3"/>
  </joint>
  <joint name="joint_2" type="revolute">
    <parent link="turret"/><child link="upper_arm"/><origin xyz="0.04 0 0.2"/><axis xyz="0 1 0"/>
    <limit lower="-1.7" upper="2.0" effort="400" velocity="3"/>
  </joint>
  <joint name="joint_3" type="revolute">
    <parent link="upper_arm"/><child link="elbow"/><origin xyz="0 0 0.48"/><axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="1.2" effort="200" velocity="3"/>
  </joint>
  <joint name="joint_4" type="revolute">
    <parent link="elbow"/><child link="forearm"/><origin xyz="0.13 0 0.04"/><axis xyz="1 0 0"/>
    <limit lower="-3.3" upper="3.3" effort="40" velocity="3"/>
  </joint>
  <joint name="joint_5" type="revolute">
    <parent link="forearm"/><child link="wrist"/><origin xyz="0.33 0 0"/><axis xyz="0 1 0"/>
    <limit lower="-2.1" upper="2.1" effort="40" velocity="3"/>
  </joint>
  <joint name="joint_6" type="revolute">
    <parent link="wrist"/><child link="hand"/><origin xyz="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-6.2" upper="6.2" effort="20" velocity="3"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="hand"/><child link="tool0"/><origin xyz="0.08 0 0" rpy="0 1.5707963267949 0"/>
  </joint>
</robot>
