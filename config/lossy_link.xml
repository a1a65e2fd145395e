<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for tracks over a link that loses packets. By default a message is one large
     datagram, which is lost whole with any of its packets, and is asked for again after 3 s. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>single_packets</transport_id>
      <type>UDPv4</type>
      <maxMessageSize>1400</maxMessageSize>
      <sendBufferSize>212992</sendBufferSize>
      <receiveBufferSize>212992</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="lossy_link" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>single_packets</transport_id>
      </userTransports>
    </rtps>
  </participant>
  <data_writer profile_name="lossy_link_writer" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>20000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
