"""Print constraints for pip that hold each dependency to the least version that we declare."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["mpich"] + extras["report"] + extras["tls"]:
    print(re.sub(r">=([\d.]+).*", r"==\1.*", requirement))
