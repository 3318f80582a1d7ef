"""Write the Python stubs for the .proto files. With --check, fail if those in the package are stale."""

import subprocess
import sys
import tempfile
from pathlib import Path

PROTO = Path(__file__).resolve().parent
PACKAGE = PROTO.parent / "tglm_dist/protocol/v1"


def generate() -> dict[str, str]:
    tools = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            [sys.executable, "-m", "grpc_tools.protoc", "-I."]
            + [f"--plugin=protoc-gen-{name}={tools}/protoc-gen-{name}" for name in ("mypy", "mypy_grpc")]
            + [f"--{name}_out={out}" for name in ("python", "grpc_python")]
            + [f"--{name}_out=quiet:{out}" for name in ("mypy", "mypy_grpc")]
            + sorted(str(path.relative_to(PROTO)) for path in PROTO.glob("tglm/v1/*.proto")),
            cwd=PROTO,
            check=True,
        )
        # protoc takes the Python package from the .proto path, and has no option for another.
        return {"__init__.py": ""} | {
            path.name: path.read_text().replace("from tglm.v1 import", "from tglm_dist.protocol.v1 import")
            for path in Path(out, "tglm/v1").iterdir()
        }


if __name__ == "__main__":
    stubs = generate()
    if "--check" not in sys.argv:
        PACKAGE.mkdir(exist_ok=True)
        for name, text in stubs.items():
            (PACKAGE / name).write_text(text)
    elif stubs != {path.name: path.read_text() for path in PACKAGE.glob("*.py*")}:
        sys.exit("The generated stubs are stale. Run `make stubs`.")
