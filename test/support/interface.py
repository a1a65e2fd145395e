"""The public interface as plain data, to hold against that of a release."""

import dataclasses
import enum
import inspect

NODES = ("player", "tracker", "estimator", "recorder")


def _signature(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else _shown(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _shown(value):
    return type(value).__name__ if dataclasses.is_dataclass(value) else repr(value)


def library():
    """Each exported name and public member, with its arguments in order."""
    import pnec_ros

    found = {}
    for name in pnec_ros.__all__:
        thing = getattr(pnec_ros, name)
        if isinstance(thing, enum.EnumMeta):
            found[name] = [[member.name, member.value] for member in thing]
        else:
            found[name] = _signature(thing)
        for member, value in vars(thing).items():
            if isinstance(value, property):
                found[f"{name}.{member}"] = []
            elif not member.startswith("_") and inspect.isroutine(getattr(thing, member)):
                found[f"{name}.{member}"] = _signature(getattr(thing, member))
    return found


def commands():
    from pnec_ros.cli.__main__ import main

    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in main.commands.items()
    }


def graph(bench):
    """Each running node's topics, services and parameters."""
    from rcl_interfaces.srv import GetParameters, ListParameters

    node, found = bench.node, {}
    for name in NODES:
        names = bench.call(ListParameters, f"/{name}/list_parameters").result.names
        values = bench.call(GetParameters, f"/{name}/get_parameters", names=names).values
        ends = {
            "publishes": node.get_publisher_names_and_types_by_node(name, "/"),
            "hears": node.get_subscriber_names_and_types_by_node(name, "/"),
            "serves": node.get_service_names_and_types_by_node(name, "/"),
        }
        found[name] = sorted(
            [
                *(f"parameter {n} of type {v.type}" for n, v in zip(names, values, strict=True)),
                *(f"{verb} {topic} {kinds[0]}" for verb in ends for topic, kinds in ends[verb]),
            ]
        )
        # What rclpy adds differs between distributions.
        found[name] = [
            line for line in found[name] if "_interfaces/" not in line and "type_desc" not in line
        ]
    return found
