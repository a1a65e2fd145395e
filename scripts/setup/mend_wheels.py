"""Points the ROS wheels' CMake files, which name their builder's include folders, at ours."""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

for file in Path(sys.prefix).glob("share/*/cmake/*.cmake"):
    text = file.read_text()
    text = re.sub(r'/opt/python/[^;"]*/include/python[0-9.]+', sysconfig.get_path("include"), text)
    file.write_text(re.sub(r'/opt/python/[^;"]*/numpy/_?core/include', numpy.get_include(), text))
