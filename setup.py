from glob import glob

from setuptools import find_packages, setup

PACKAGE = "ros_adaptive_observer"

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Live state and parameter estimation for nonlinear plants, with a certified observer.",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={
        PACKAGE: ["py.typed"],
        f"{PACKAGE}.estimation.kalman": ["*.c"],
        f"{PACKAGE}.export": ["*.j2"],
        f"{PACKAGE}.report": ["*.html", "*.css", "*.js"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/config", glob("config/*.yaml") + glob("config/*.urdf")),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        # For `ros2 run`. As console scripts, names this general would land in a pip user's bin/.
        (f"lib/{PACKAGE}", glob("libexec/*")),
    ],
    install_requires=[
        "PyYAML>=5.4",
        "numpy>=1.21.5",
        "scipy>=1.8",
        "casadi>=3.6",
        "osqp>=1.0.3",
        "cvxpy>=1.4",
        "clarabel>=0.5",
        "rosbags>=0.11.9,<0.12",  # its MCAP and ROS 1 readers are subclassed
        "backports.zstd; python_version < '3.14'",
        "pyulog>=1.0.1,<2",  # the last that takes Humble's NumPy
        "python-calamine>=0.4,<1",
        "h5py>=3.6",
        "xacro>=2.0.8",
        "Jinja2>=3.0",
        "plotly>=5.18",
        "chardet>=7.5",  # for a choice among named encodings
        "tabulate>=0.8.9",
        "tqdm>=4.57",
    ],
    extras_require={
        # Community builds by the ros-python-wheels project, for machines with no ROS 2.
        "ros": [
            "ros-rclpy[fastrtps]==9.1.2",
            "ros-std-msgs==5.5.1",
            "ros-sensor-msgs==5.5.1",
            "ros-diagnostic-msgs==5.5.1",
            "ros-std-srvs==5.5.1",
            "ros-geometry-msgs==5.5.1",
            "ros-nav-msgs==5.5.1",
        ],
        # It needs NumPy 2.2, which the compiled messages of a sourced ROS 2 may not bear.
        "matlab": ["mat-io>=1,<2; python_version >= '3.11'"],
        # The independent answer in the tests of robots. It needs NumPy 2 as well.
        "pinocchio": ["pin>=3.3"],
        # launch_pytest needs pytest below 8.4.
        "test": [
            "pytest>=7,<8.4",
            "pytest-xdist>=3.2",
            "hypothesis",
            "ruff",
            "mypy",
            "types-PyYAML",
            "types-tabulate",
            "types-tqdm",
            "playwright",
            "XlsxWriter",
        ],
        "benchmarks": ["filterpy", "do-mpc", "matplotlib"],
    },
    entry_points={"console_scripts": [f"adaptive-observer = {PACKAGE}.cli:main"]},
    zip_safe=False,
)
