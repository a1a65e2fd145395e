name: ROS 2

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, lyrical]
    container:
      image: ros:${{ matrix.distribution }}-ros-base
    defaults:
      run:
        shell: bash
    env:
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
    steps:
      - uses: actions/checkout@v4
      - name: Install the system's packages
        run: |
          apt-get update
          rosdep update
          rosdep install -y --from-paths . --ignore-src
      - name: Test
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          scripts/test
      - name: Launch the rendered drive
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          scripts/run rate:=0 stop:=40
