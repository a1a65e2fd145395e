"""Installs the library and the `pnec` command with pip, without ROS."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
PACKAGE = ElementTree.parse(ROOT / "package.xml").getroot()

setup(
    name="pnec_ros",
    version=PACKAGE.findtext("version"),
    description=PACKAGE.findtext("description"),
    long_description=(ROOT / "README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    license=PACKAGE.findtext("license"),
    python_requires=">=3.10",
    packages=[*find_packages(include=["pnec_ros*"]), "pnec_ros.configs"],
    package_dir={"pnec_ros.configs": "config"},
    package_data={
        "pnec_ros": ["py.typed"],
        "pnec_ros.configs": ["*.yaml"],
        "pnec_ros.evaluation": ["*.j2"],
    },
    install_requires=[
        "click>=8",
        "jinja2>=3",
        "matplotlib>=3.5",
        "mcap>=1.2",
        "numba>=0.59",
        "numpy>=1.22",
        "opencv-python-headless>=4.5.4",
        "pillow>=9",
        "pyyaml>=5.4",
        "rosbags>=0.11",
        "scipy>=1.8",
        'telemetry-parser>=0.3; python_version < "3.13"',
        "tqdm>=4.57",
    ],
    extras_require={"baselines": ["poselib>=2"]},
    entry_points={"console_scripts": ["pnec = pnec_ros.cli.__main__:main"]},
)
