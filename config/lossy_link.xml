<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile, for 2.6.9, 2.14.2 and later. With datagrams of one packet, a lost packet is
     resent alone. It names no transport, since that would undo ROS_LOCALHOST_ONLY on Humble. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="lossy_link" is_default_profile="true">
    <rtps>
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.max_message_size</name>
            <value>1400</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
