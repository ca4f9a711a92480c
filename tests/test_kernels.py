import os
import subprocess
import sys

import numba
from numba.experimental import jitclass

from neuroobs import kernels

CALL = """
import logging
logging.basicConfig(level=logging.INFO)
from neuroobs.plants.asm1 import monod
print(monod(1.0, 3.0))
"""


def test_a_kernel_compiles_once_outside_the_package_and_says_so(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", CALL], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "0.25\n"
    assert "Compiling" in first.stderr and not second.stderr
    assert list(tmp_path.rglob("asm1.monod*.nbc"))


def test_the_users_own_numba_code_is_left_alone(monkeypatch):
    monkeypatch.setattr(kernels._notice, "said", False)

    @jitclass([("level", numba.float64)])
    class Tank:
        def __init__(self):
            self.level = 2.0

    assert Tank().level == 2 and not kernels._notice.said
    assert os.environ.get("NUMBA_CACHE_DIR", "") == numba.config.CACHE_DIR
