<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for a camera's driver. The default 512 KiB of shared memory can't hold one
     raw HD image, so its parts are lost and sent again. This segment holds two colour images of
     1080p. Each process with this profile takes a whole one, and four fit a container's 64 MB.
     It names no network transport, since that would undo ROS_LOCALHOST_ONLY on Humble. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_segment</transport_id>
      <type>SHM</type>
      <segment_size>13000000</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_segment</transport_id>
      </userTransports>
      <useBuiltinTransports>true</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
