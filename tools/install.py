"""Install safetynet-audit into the Python that runs this, without torch.

Only training, `--engine torch` and `--cross-check` need torch, which is most of the download.
Further arguments, such as `torch`, are installed too.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["tflite"]
    return [requirement for requirement in wanted if not re.match(r"torch\b", requirement)]


def main() -> None:
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    pinned = ["--constraint", str(ROOT / "constraints.txt")]
    subprocess.run([*pip, *pinned, *requirements(), *sys.argv[1:]], check=True)
    subprocess.run([*pip, "--no-deps", str(ROOT)], check=True)


if __name__ == "__main__":
    main()
