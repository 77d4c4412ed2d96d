"""The compiled inner loops are cached where that is possible, and work where it is not."""

import subprocess
import sys

import numpy as np
from numba.core import caching

from peakgain.formulations.estimates.compiled import CompiledFunction


def total(values):
    return values[0] + values[1]


def test_a_function_works_where_no_folder_can_hold_its_cache(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    function = CompiledFunction(total, "(f8[::1],)")
    assert function(np.array([1.0, 2.0])) == 3
    assert function.load().stats.cache_path is None


def test_stating_and_judging_a_problem_does_not_import_numba():
    script = (
        "import sys, peakgain as pg\n"
        "pg.Problem(pg.PI(), pg.Hinf(pg.tracking_loop('1/(s + 1)'), 'r', 'e')).evaluate('1 + 1/s')\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
