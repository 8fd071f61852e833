"""Run this file to generate the gRPC stubs again after a change to the .proto."""

import os
import subprocess
import sys
from pathlib import Path

from support import ROOT

SOURCE = ROOT / "server"


def protoc(*outputs):
    # protoc finds mypy-protobuf's plugins on the path.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{SOURCE}", *outputs]
    subprocess.run(
        [*command, "harken/api/v1/recognizer.proto"], env={**os.environ, "PATH": path}, check=True
    )


if __name__ == "__main__":
    protoc(*(f"--{kind}_out={SOURCE}" for kind in ("python", "grpc_python", "mypy", "mypy_grpc")))
