"""The tutorial and the README's examples, run as they are written, at small sizes."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT

import expertgen
from expertgen.base.shipped import KINDS, shipped

SMALLER = {
    r"--samples \d+": "--samples 160 --episode-samples 20",
    r"--count \d+": "--count 1",
    r"--minutes \d+": "--decisions 200 --count 1 --param batch=120",
    r"--epochs \d+": "--epochs 1",
    r" cauctions ": " cauctions:items=60,bids=300 ",
}


def run_page(path, folder):
    """Save the page's named Python blocks, and run its shell blocks. Returns what they printed."""
    printed, environment = "", os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", path.read_text(), re.DOTALL):
        if name := re.match(r"# (\w+\.py)\n", block):
            (folder / name[1]).write_text(block)
        elif language == "sh" and not block.startswith("make "):
            script = block.replace("source .venv/bin/activate", "")
            for pattern, smaller in SMALLER.items():
                script = re.sub(pattern, smaller, script)
            done = subprocess.run(["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    return printed


def test_the_tutorial_runs(tmp_path):
    printed = run_page(ROOT / "docs/tutorial.md", tmp_path)
    assert len(set(re.findall(r"optimal: ([\d.]+) after [1-9]\d* decisions", printed))) == 1
    assert "The models are a series" in printed
    assert printed.count(" 1/1") == 2 + 3 + 5


def test_the_readmes_example_runs(tmp_path):
    assert run_page(ROOT / "README.md", tmp_path).count(" 1/1") == 3


def test_the_readmes_two_lines_solve_a_model():
    model = expertgen.load_instance("lot-sizing").model()
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1],
        {"expertgen": expertgen, "model": model},
    )
    assert model.getStatus() == "optimal"


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_wheel_holds_the_students_and_the_rules(tmp_path):
    subprocess.run(
        ["cp", "-r", *(ROOT / name for name in ("expertgen", "pyproject.toml", "README.md")), tmp_path], check=True
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    names = zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))).namelist()
    files = [str(path.relative_to(ROOT)) for kind in KINDS for path in shipped(kind).values()]
    assert len(files) > 10
    assert {*files, "expertgen/jobs/paper.toml"} <= set(names)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("attention", r"attention: top-1 \d+%"),
        ("ranker", r"optimal: \S+ after [1-9]"),
        ("finetune", r"tuned.pt: top-1"),
    ],
)
def test_the_examples_run(name, expected, tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / f"examples/{name}.py", "60"], cwd=tmp_path, capture_output=True, text=True
    )
    assert re.search(expected, done.stdout), done.stderr
