"""Calls the other programs. Arrays go to them, and come back, as text files in a folder."""

import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import MissingError

_HERE = Path(__file__).parent
# The exit status of a peer's script that lacks its package.
_NOT_INSTALLED = 3


def _call(run, command, arrays, remedy, cache=None):
    if not shutil.which(command[0]):
        raise MissingError(f"{command[0]} was not found. {remedy}")
    arrays = {name: np.asarray(values, dtype=float) for name, values in arrays.items()}
    key = b"".join(np.float32(values).tobytes() for values in arrays.values())
    key += repr(command[2:]).encode()
    with tempfile.TemporaryDirectory() as folder:
        kept = Path(cache or folder, f"{hashlib.sha256(key).hexdigest()[:20]}.npz")
        if not kept.exists():
            for name, values in arrays.items():
                np.savetxt(Path(folder, f"{name}.in"), values)
            done = subprocess.run([*command, folder], capture_output=True, text=True)
            if done.returncode == _NOT_INSTALLED:
                raise MissingError(f"{done.stderr.strip()} {remedy}")
            if done.returncode:
                raise RuntimeError(done.stderr)
            found = {path.stem: np.loadtxt(path, ndmin=2) for path in Path(folder).glob("*.out")}
            kept.parent.mkdir(parents=True, exist_ok=True)
            np.savez(kept, version=done.stdout.splitlines()[-1], **found)
        with np.load(kept) as file:
            found = dict(file)
    run.peers.add(str(found.pop("version")))
    return found


def r(run, task, *words, cached=False, **arrays):
    """Run a function of peers.R on these words and arrays, and return its matrices by name."""
    remedy = "Install R with the packages that docs/validation/index.md lists."
    command = ["Rscript", _HERE / "peers.R", task, *words]
    return _call(run, command, arrays, remedy, run.options.cache if cached else None)


def adelie(run, min_ratio, **arrays):
    remedy = "Install adelie in an environment of its own, and name its Python with --adelie."
    return _call(run, [run.options.adelie, _HERE / "group_lasso.py", min_ratio], arrays, remedy)
