"""The files that a launch hands to its processes: parameters, and RViz's layout."""

import json
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from pnec_ros.nodes.launch_plan.options import own_frame


def parameter_file(parameters: Mapping[str, Any]) -> str:
    """All text is quoted. launch_ros leaves 08, 1e3 and n bare, and rcl then takes them for
    numbers and booleans."""
    lines = (f"    {k}: {json.dumps(v, ensure_ascii=False)}\n" for k, v in parameters.items())
    return "/**:\n  ros__parameters:\n" + "".join(lines)


def rviz_layout(layout: str, values: Mapping[str, Any], pushed_namespace: str = "") -> str:
    """The layout with the topics and frames that these launch arguments lead to.

    `pushed_namespace` is the one that a parent has put around us.
    """
    namespace = str(PurePosixPath("/", pushed_namespace, values["namespace"])).strip("/")
    layout = re.sub(
        r"(?<=Frame: )pnec_(\w+)", lambda name: json.dumps(own_frame(name[1], namespace)), layout
    )
    return layout.replace("Value: /pnec/", f"Value: /{namespace}/pnec/") if namespace else layout
