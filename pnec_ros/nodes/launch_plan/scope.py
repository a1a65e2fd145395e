"""Which of a launch's arguments are meant for us.

launch keeps one scope for a parent and all that it includes. So we also see the parent's own
arguments, which may share a name with ours, and those that were passed to an earlier include.
"""

import inspect
from collections.abc import Mapping
from typing import Any

from launch.actions import IncludeLaunchDescription
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from pnec_ros.base.setting import Spec
from pnec_ros.nodes.launch_plan.plan import is_ours


class _Passed(str):
    """A value that stays in the scope after the include that it was passed to."""

    include: Any


def own_arguments(specs: Mapping[str, Spec], context: Any) -> dict[str, str]:
    """Those passed to this include, and those of its parents that can be meant for it."""
    scope = context.launch_configurations
    includes = _enclosing_includes()
    passed = {name: each for each in includes for name in _names_passed_to(each, context)}
    texts = {}
    for name in specs.keys() & scope.keys():
        text = scope[name]
        if name in passed and name != "use_sim_time":  # One clock serves a whole launch.
            scope[name] = text = _Passed(text)
            text.include = passed[name]
        if isinstance(text, _Passed) and text.include not in includes:
            continue
        if not includes or passed.get(name) is includes[-1] or is_ours(name, specs[name], text):
            texts[name] = str(text)
        else:
            get_logger("pnec_ros").info(f"{name}:={text} is the parent's own, and is left to it")
    return texts


def _enclosing_includes() -> list[Any]:
    """Outermost first. launch visits its actions by recursion, and has no other way to ask."""
    found, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        if isinstance(entity := frame.f_locals.get("entity"), IncludeLaunchDescription):
            found.append(entity)
    return found[::-1]


def _names_passed_to(include: Any, context: Any) -> list[str]:
    return [
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in include.launch_arguments
    ]
