"""Our nodes as processes, and a node of the test's own to talk to them, over real DDS."""

import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor

from pnec_ros.nodes.common.conversions import from_time

PATIENCE_S = 90
"""Long enough for a first compilation. Nothing is timed against it."""


class Process:
    def __init__(self, module, arguments, log):
        self._log = log
        path = os.pathsep.join([str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")])
        with log.open("w") as out:
            command = [sys.executable, "-m", f"pnec_ros.nodes.{module}", *arguments]
            self.popen = subprocess.Popen(
                command,
                stdout=out,
                stderr=out,
                cwd=log.parent,
                env={**os.environ, "PYTHONPATH": path},
            )

    @property
    def log(self):
        return self._log.read_text()

    def lines(self, text):
        return [line for line in self.log.splitlines() if text in line]

    def end(self, number=None):
        """Its exit code, after this signal or by itself."""
        if number:
            self.popen.send_signal(number)
        return self.popen.wait(PATIENCE_S)


class Bench:
    def __init__(self, folder):
        self.folder, self.processes, self._numbers = folder, [], itertools.count()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node("bench", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def run(self, module, *arguments):
        self.processes.append(
            Process(module, arguments, self.folder / f"{module}-{next(self._numbers)}.log")
        )
        return self.processes[-1]

    def start(self, name, namespace="", remappings=None, **parameters):
        file = self.folder / f"{name}-{next(self._numbers)}.yaml"
        file.write_text(
            yaml.safe_dump({"/**": {"ros__parameters": {"use_sim_time": False, **parameters}}})
        )
        rules = {"__ns": f"/{namespace}", **(remappings or {})}
        return self.run(
            name,
            "--ros-args",
            "--params-file",
            str(file),
            *(f for rule in rules.items() for f in ("-r", ":=".join(rule))),
        )

    def start_plan(self, plans):
        return {
            plan.name: self.start(plan.name, plan.namespace, plan.remappings, **plan.parameters)
            for plan in plans
        }

    def listen(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, 1000)
        return heard

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, "\n".join(process.log for process in self.processes)
            meanwhile()
            self._executor.spin_once(timeout_sec=0.02)

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def diagnostics(self, node, since_ns=0):
        recent = [each for each in self._diagnostics if from_time(each.header.stamp) >= since_ns]
        statuses = [s for array in recent for s in array.status if s.name.endswith(node)]
        return {value.key: value.value for value in statuses[-1].values} if statuses else {}

    def ready(self, *nodes):
        """Until each of these nodes has found a subscriber to its output."""
        self._diagnostics.clear()
        self.until(
            lambda: all(self.diagnostics(node).get("subscribers", "0") != "0" for node in nodes)
        )

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        self.pause(0.2)
        answer = client.call_async(kind.Request(**fields))
        self.until(answer.done)
        return answer.result()

    def close(self):
        """Every test ends by checking that Ctrl-C ends each node cleanly."""
        running = [process for process in self.processes if process.popen.poll() is None]
        try:
            for process in running:
                process.popen.send_signal(signal.SIGINT)
            assert [process.end() for process in running] == [0] * len(running)
            assert not [process.log for process in self.processes if "Traceback" in process.log]
        finally:
            for process in running:
                process.popen.kill()
            self._executor.shutdown()
            self.node.destroy_node()
            rclpy.shutdown(context=self._context)
