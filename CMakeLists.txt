cmake_minimum_required(VERSION 3.16)
project(pnec_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Calibration.msg
  msg/Details.msg
  msg/GyroCalibration.msg
  msg/Inliers.msg
  msg/MapState.msg
  msg/NodeState.msg
  msg/RelativeRotation.msg
  msg/Score.msg
  msg/Snapshot.msg
  msg/Tracks.msg
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs
)

ament_get_python_install_dir(python_dir)
install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

foreach(name estimator player pnec recorder tracker viewer)
  install(PROGRAMS scripts/executable DESTINATION lib/${PROJECT_NAME} RENAME ${name})
endforeach()
install(PROGRAMS scripts/executable DESTINATION bin RENAME pnec)

if(BUILD_TESTING)
  ament_add_test(pytest
    COMMAND python3 -m pytest -p no:cacheprovider ${CMAKE_CURRENT_SOURCE_DIR}/test
      --junit-xml=${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xunit.xml
    RESULT_FILE ${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xunit.xml
    ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
    APPEND_ENV PYTHONPATH=${CMAKE_INSTALL_PREFIX}/${python_dir}
    APPEND_LIBRARY_DIRS ${CMAKE_INSTALL_PREFIX}/lib
    TIMEOUT 1800
  )
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# ament_python_install_package would collide with the generated package of the same name, so the
# sources are laid over that one. From ament_cmake 2.8.7 on, ament_package() installs it, with an
# empty __init__.py: these lines must come last.
install(DIRECTORY pnec_ros DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config/ DESTINATION ${python_dir}/pnec_ros/configs)

# For pnec_ros/base/venv.py. A later build from a terminal without the environment keeps it.
install(CODE "
  if(DEFINED ENV{VIRTUAL_ENV})
    file(WRITE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/pnec_ros/venv.txt\" \"\$ENV{VIRTUAL_ENV}\")
  endif()
")
