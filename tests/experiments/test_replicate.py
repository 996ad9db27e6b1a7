"""Replicates are reproducible, and checkpoints are reused exactly when that is safe."""

import importlib
import json
import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor

import nccmethods as ncc
from nccmethods.experiments import _fingerprint, replicate

NOTEBOOK = """
import numpy as np, pandas as pd
import nccmethods as ncc
shift = 1.0
unused = 1
data = pd.DataFrame({"x": [1.0, 2.0], "label": ["a", "b"]})
def helper(x):
    return x + shift
def function(seed, scale=2):
    values = [helper(x) for x in data["x"] if x not in {"p", "q", "r"}]
    return ncc.simulate_cohort(2, seed=seed).assign(y=np.mean(values) * scale)
"""


def in_notebook(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["function"]


def draw(seed, shift=0.0, fail_above=np.inf):
    value = np.random.default_rng(seed).normal()
    if value > fail_above:
        raise ncc.FitError("too large")
    index = pd.Index(["a", "b"], name="parameter")
    return pd.DataFrame({"estimate": [value + shift, np.nan], "count": 3}, index)


@pytest.mark.once
def test_results_depend_on_the_seed_alone():
    function = in_notebook(NOTEBOOK)
    serial = replicate(function, 205, seed=1, n_jobs=1)
    pd.testing.assert_frame_equal(
        serial, replicate(function, 205, seed=1, n_jobs=2), check_exact=True
    )
    pd.testing.assert_frame_equal(serial[:14], replicate(function, 7, seed=1, n_jobs=1))
    assert serial["Z"].nunique() == 410
    assert not set(serial["Z"]) & set(replicate(function, 7, seed=2, n_jobs=1)["Z"])


def test_a_failed_replicate_is_a_row_and_a_bug_is_raised():
    whole = replicate(draw, 30, seed=1, n_jobs=1)
    partly = replicate(partial(draw, fail_above=0), 30, seed=1, n_jobs=1)
    failed = partly[partly["error"] == "too large"]
    assert failed["replicate"].tolist() == whole.loc[whole["estimate"] > 0, "replicate"].tolist()
    assert partly["replicate"].nunique() == 30
    with pytest.raises(ZeroDivisionError):
        replicate(lambda seed: 1 / 0, 3, seed=1, n_jobs=1)


def test_an_interrupted_run_resumes_where_it_stopped(tmp_path):
    log, stop = tmp_path / "calls", tmp_path / "stop"

    def function(seed):
        with log.open("a") as file:
            file.write("x")
        if stop.exists() and log.stat().st_size > 6:
            raise KeyboardInterrupt
        return draw(seed, fail_above=0.5)

    run = partial(replicate, function, 10, seed=1, n_jobs=1)
    stop.touch()
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "kept")
    stop.unlink()
    log.unlink()
    next(tmp_path.glob("kept/*/2-3.json")).write_text('{"version": 1, "tab')
    resumed = run(checkpoint=tmp_path / "kept")
    assert log.stat().st_size == 4 + 1  # Those never run, and the damaged one.
    pd.testing.assert_frame_equal(resumed, run(), check_exact=True)


def test_checkpoints_of_other_arguments_seeds_or_formats_are_not_used(tmp_path):
    for shift, seed in [(0, 1), (5, 1), (5, 2)]:
        run = partial(replicate, partial(draw, shift=shift), 3, seed=seed, n_jobs=1)
        pd.testing.assert_frame_equal(run(checkpoint=tmp_path), run())
    for file in tmp_path.glob("*/*.json"):
        file.write_text(json.dumps({"version": 2}))
    with pytest.raises(ncc.InputError, match="format version 2"):
        run(checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("shift = 1.0", "shift = 1.5", True),
        ("x + shift", "x - shift", True),
        ("scale=2", "scale=3", True),
        ("[1.0, 2.0]", "[1.0, 2.5]", True),
        ("np.mean", "np.median", True),
        ("unused = 1", "unused = 2\n\n# A remark that moves every line.", False),
    ],
)
def test_the_key_follows_what_a_notebook_function_reads(old, new, matters):
    before = _fingerprint.fingerprint(in_notebook(NOTEBOOK))
    after = _fingerprint.fingerprint(in_notebook(NOTEBOOK.replace(old, new)))
    assert (before != after) == matters


@pytest.mark.once
def test_the_key_is_the_same_in_another_process():
    report = "from nccmethods.experiments._fingerprint import *\nprint(fingerprint(function))"
    command = [sys.executable, "-c", NOTEBOOK + report]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == _fingerprint.fingerprint(in_notebook(NOTEBOOK))


@pytest.mark.parametrize(
    ("file", "addition", "matters"),
    [
        ("_method/simulated.py", "X = 1", True),
        ("_method/new.py", "X = 1", True),
        ("_method/simulated.py", "# A remark.", False),
        ("_interface/diagnostics.py", "X = 1", True),
        ("plots.py", "X = 1", False),
    ],
)
def test_the_key_follows_the_numerical_code_only(tmp_path, monkeypatch, file, addition, matters):
    before = _fingerprint.fingerprint(1)
    copy = tmp_path / "nccmethods"
    shutil.copytree(_fingerprint.PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / file).parent.mkdir(exist_ok=True)
    with (copy / file).open("a") as source:
        source.write(f"\n{addition}\n")
    monkeypatch.setattr(_fingerprint, "PACKAGE", copy)
    assert (_fingerprint.fingerprint(1) != before) == matters


def test_every_module_is_in_exactly_one_list():
    """A renamed or a new folder must not drop out of the digests."""
    listed = [*_fingerprint.NUMERICAL, *_fingerprint.FILES_AND_REPORTS, *_fingerprint.PRESENTATION]
    modules = _fingerprint.PACKAGE.rglob("*.py")
    found = {file.relative_to(_fingerprint.PACKAGE).parts[0] for file in modules}
    assert sorted(listed) == sorted(found)


MODULES = {
    "my_settings": """
import threading
EFFECT = 1
UNUSED = 1
SIZES = {"cohort": 1}
LOCK = threading.Lock()
class Defaults:
    scale = 1
""",
    "my_model": """
import pandas as pd
import my_settings
SHIFT = 0
def effect():
    with my_settings.LOCK:
        return my_settings.EFFECT * my_settings.SIZES["cohort"] * my_settings.Defaults.scale
def function(seed):
    return pd.DataFrame({"value": [effect() + SHIFT]})
""",
}


@pytest.fixture
def modules(tmp_path, monkeypatch):
    for name, source in MODULES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    yield {name: importlib.import_module(name) for name in MODULES}
    for name in MODULES:
        del sys.modules[name]


@pytest.mark.parametrize(
    "source",
    [
        "from my_model import function",
        "import my_model\ndef function(seed): return my_model.function(seed)",
        "import my_model\ndef function(seed, model=my_model): return model.function(seed)",
    ],
    ids=["in a module", "in a notebook", "as an argument"],
)
@pytest.mark.parametrize(
    ("change", "value"),
    [
        ("my_model.SHIFT = 1", 2),
        ("my_settings.EFFECT = 2", 2),
        ("my_settings.SIZES['cohort'] = 2", 2),
        ("my_settings.Defaults.scale = 2", 2),
        ("my_model.effect = lambda: 2", 2),
        ("my_settings.UNUSED = 2", 1),
    ],
)
def test_a_checkpoint_follows_the_variables_of_the_user_s_modules(
    tmp_path, modules, source, change, value
):
    kept = tmp_path / "kept"
    run = partial(replicate, in_notebook(source), 1, seed=1, n_jobs=1, checkpoint=kept)
    assert run().loc[0, "value"] == 1
    exec(change, modules)
    assert run().loc[0, "value"] == value
    assert len(list(kept.iterdir())) == value  # The unused variable costs no second run.


@pytest.mark.once
def test_an_assignment_in_a_module_reaches_the_workers(modules):
    get_reusable_executor().shutdown()  # Earlier workers cannot find the modules.
    for effect in (2, 1):
        modules["my_settings"].EFFECT = effect
        results = replicate(modules["my_model"].function, 2, seed=1, n_jobs=2)
        assert results["value"].tolist() == [effect, effect]


def test_progress_is_shown_only_when_asked_for(capsys, monkeypatch):
    monkeypatch.delenv("NCCMETHODS_PROGRESS", raising=False)
    replicate(draw, 3, seed=1, n_jobs=1)
    assert capsys.readouterr().err == ""
    monkeypatch.setenv("NCCMETHODS_PROGRESS", "1")
    replicate(draw, 3, seed=1, n_jobs=1)
    assert "0/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "replicates"),
        ({"seed": None}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"function": lambda seed: seed}, "DataFrame"),
        ({"function": lambda seed: pd.DataFrame({"x": [object()]})}, "numbers and text"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ncc.InputError, match=message):
        replicate(**{"function": draw, "n": 2, "seed": 1, "n_jobs": 1} | arguments)
