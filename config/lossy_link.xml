<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile. With datagrams of one packet, a lost packet is resent alone. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>one_packet</transport_id>
      <type>UDPv4</type>
      <maxMessageSize>1400</maxMessageSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="lossy_link" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>one_packet</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
