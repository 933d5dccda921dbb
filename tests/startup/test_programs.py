import os
import subprocess
import sys

import pytest

# Prints whether it traced, and the result.
CODE = """
import sys, numpy as np, rppg_jax
from rppg_jax import runtime
from rppg_jax.startup import programs
runtime.enable_compilation_cache()
gain, edit = float(sys.argv[1]), sys.argv[2]
files = programs._code_files()
if edit != "none":
    files[0] = (*files[0][:2], rppg_jax._IMPORTED_NS + 1 if edit == "since_import" else 0)
traces = []
program = programs.Program(lambda x: traces.append(1) or {"y": gain * x.cumsum()}, gain, tuned=True)
y = program(np.arange(3, dtype="f4"))["y"]
print(bool(traces), y.tolist())
"""
TRACED, LOADED = "True [0.0, 2.0, 6.0]", "False [0.0, 2.0, 6.0]"


@pytest.fixture
def run(tmp_path):
    def run(gain=2, edit="none", **variables):
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
        environment.update(XDG_CACHE_HOME=str(tmp_path), JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0", **variables)
        command = [sys.executable, "-c", CODE, str(gain), edit]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout.strip()

    return run


def test_a_later_process_does_not_trace_unless_the_settings_or_the_code_differ(run):
    assert (run(), run()) == (TRACED, LOADED)
    assert run(gain=3) == "True [0.0, 3.0, 9.0]"
    assert run(edit="earlier") == run(JAX_ENABLE_COMPILATION_CACHE="false") == TRACED


def test_a_damaged_program_is_replaced_and_a_folder_open_to_others_is_not_read(run, tmp_path):
    run()
    (path,) = tmp_path.glob("rppg-jax/programs/*")
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    assert (run(), run()) == (TRACED, LOADED)
    path.parent.chmod(0o777)
    assert run() == TRACED


def test_nothing_is_kept_from_code_that_was_edited_while_it_ran(run, tmp_path):
    assert run(edit="since_import") == TRACED and not list(tmp_path.glob("rppg-jax/programs/*"))


def test_compiling_is_announced_once_and_only_to_who_asks(tmp_path):
    code = """
import sys, numpy as np
from rppg_jax import runtime
from rppg_jax.startup import notice, programs
runtime.enable_compilation_cache()
with notice.listening(False):
    programs.Program(abs, "unheard")(np.ones(2))
print("listening", file=sys.stderr)
with notice.listening():
    for effort in ("least", "some", "full"):
        assert programs.Program(lambda x: x.sum(), effort, effort=effort)(np.ones(2000)) == 2000
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    first, later = (
        subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True, text=True).stderr
        for _ in range(2)
    )
    assert first.count("Compiling") == 1 and "listening\nCompiling for this processor" in first
    assert "Compiling" not in later
