"""The documentation's examples run as written, and it describes every option."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CODE_BLOCKS = [
    pytest.param(language, code, id=page.name)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S)
    if not code.startswith(("scripts/", "cmake"))  # .ci/run does the building and installing
]


@pytest.mark.parametrize(("language", "code"), CODE_BLOCKS)
def test_example_runs(tmp_path, language, code):
    for module in re.findall(r"^import (open3d|trimesh)", code, re.M):
        pytest.importorskip(module)
    (tmp_path / "models").symlink_to(ROOT / "models")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
    subprocess.run([*command, code], cwd=tmp_path, env={**os.environ, "PATH": path}, check=True)


@pytest.mark.parametrize("page", ["docs/command-line.md", "docs/ipia.1", "host/cli/help.c"])
def test_every_option_is_described(page):
    options = re.findall(r'\{"(--[a-z-]+)",', (ROOT / "host/cli/arguments.c").read_text())
    text = (ROOT / page).read_text().replace("\\-", "-").replace("-o OUTPUT", "--output")
    assert len(options) > 20
    assert [option for option in options if option not in text] == []


def test_survey_recipe_reports_documented_volumes(tmp_path):
    code = next(block.values[1] for block in CODE_BLOCKS if "models.jobs survey" in block.values[1])
    test_example_runs(tmp_path, "sh", code)
    for name, expected_volume in ("june", 628), ("change", 314):
        report = json.loads((tmp_path / f"{name}.json").read_text())
        assert report["volume_above"] == pytest.approx(expected_volume, rel=0.015)
