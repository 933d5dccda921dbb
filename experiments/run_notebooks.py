"""Runs the notebooks as in Colab: among its package versions, beside a checkout that their first cell must install.

python experiments/run_notebooks.py --versions=experiments/notebooks/colab/jax-0.11.txt --workdir=runs/colab --quick

The packages come from the network. The notebooks are left in WORKDIR/content, with their outputs.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.errors import InputError
from rppg_jax.files import is_address

_ROOT = Path(__file__).resolve().parents[1]
_NAMES = sorted(path.stem for path in _ROOT.glob("experiments/notebooks/*.ipynb"))
_VERSIONS = flags.DEFINE_string("versions", None, "A file in experiments/notebooks/colab.", required=True)
_WORKDIR = flags.DEFINE_string("workdir", None, "A new folder, or that of an earlier run.", required=True)
_PYTHON = flags.DEFINE_string("python", "python3.13", "The interpreter to make the environment with.")
_NOTEBOOKS = flags.DEFINE_list("notebooks", _NAMES, "Which to run.")
_QUICK = flags.DEFINE_boolean("quick", False, "Train a tiny network for two steps.")
flags.register_validator("notebooks", lambda names: set(names) <= set(_NAMES), f"choose from {', '.join(_NAMES)}")

_TINY = """
CLIPS = dict(train_clips=2, validation_clips=1, test_clips=1)
SETTINGS = ["steps=2", "batch_size=1", "model.filters=2,2"]"""


def _call(what: str, *command: str | Path) -> None:
    print(f"{what} ...", file=sys.stderr)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if subprocess.run(command, env=environment).returncode:
        raise InputError(f"{what} failed; its own message is above")


def _lay_out(content: Path) -> None:
    """Makes Colab's folder as it is after `git clone`, with the notebooks opened in it."""
    shutil.rmtree(content, ignore_errors=True)
    for folder in ("rppg_jax", "datasets"):
        shutil.copytree(_ROOT / folder, content / "rppg-jax" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("setup.cfg", "setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(_ROOT / file, content / "rppg-jax")
    for name in _NOTEBOOKS.value:
        notebook = json.loads((_ROOT / f"experiments/notebooks/{name}.ipynb").read_bytes())
        if _QUICK.value and name == "train":
            (cell,) = (cell for cell in notebook["cells"] if "parameters" in cell["metadata"].get("tags", ()))
            cell["source"].append(_TINY)
        (content / f"{name}.ipynb").write_text(json.dumps(notebook), "utf-8")


def run() -> None:
    if is_address(_WORKDIR.value):
        raise InputError(f"{_WORKDIR.value}: an environment cannot be made in a bucket; give a folder on disk")
    workdir = Path(_WORKDIR.value).resolve()
    venv = workdir / "colab-venv"
    if not venv.exists():
        if workdir.exists() and any(workdir.iterdir()):
            raise InputError(f"{workdir}: already holds something; give a new or empty folder as workdir")
        _call("Making an environment", _PYTHON.value, "-m", "venv", venv)
    python = venv / "bin/python"
    pip = (python, "-m", "pip", "--quiet")
    _call("Removing rppg-jax", *pip, "--quiet", "uninstall", "--yes", "rppg-jax")
    install = ("uv", "pip", "install", "--quiet", "--python", python) if shutil.which("uv") else (*pip, "install")
    _call("Installing Colab's versions", *install, "--requirement", _VERSIONS.value)
    _lay_out(workdir / "content")
    for name in _NOTEBOOKS.value:
        _call(f"Running {name}", venv / "bin/jupyter-execute", "--inplace", workdir / f"content/{name}.ipynb")
    print(f"{', '.join(_NOTEBOOKS.value)}: ran to the end with {_VERSIONS.value}")


if __name__ == "__main__":
    run_script(run)
