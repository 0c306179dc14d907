"""Print a pip constraint for the lowest version of each package that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
extras = project["project"]["optional-dependencies"]
needed = project["build-system"]["requires"] + project["project"]["dependencies"]
for requirement in needed + extras["plot"] + extras["io"]:
    bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml gives no lower bound for {requirement}: write it as name>=1.2")
    print(f"{bound[1]}=={bound[2]}")
