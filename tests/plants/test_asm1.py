import numpy as np
import pytest

from neuroobs.plants import asm1
from neuroobs.plants.parameters import Kinetics

KINETICS = [Kinetics(), Kinetics(Y_H=0.6, Y_A=0.2, f_P=0.1, i_XB=0.07, i_XP=0.05)]


def nitrogen_gas(k):
    """ASM1 does not track N₂: it is the nitrate that anoxic growth takes."""
    gas = np.zeros(asm1.N_PROCESSES)
    gas[1] = (1 - k.Y_H) / (2.86 * k.Y_H)
    return gas


@pytest.mark.parametrize("k", KINETICS)
def test_each_process_conserves_cod(k):
    organic = dict.fromkeys(("S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P"), 1)
    cod = asm1.vector(organic | {"S_O": -1, "S_NO": -4.57})
    np.testing.assert_allclose(asm1.stoichiometry(k) @ cod - 1.71 * nitrogen_gas(k), 0, atol=1e-12)


@pytest.mark.parametrize("k", KINETICS)
def test_each_process_conserves_nitrogen(k):
    bound = {"X_BH": k.i_XB, "X_BA": k.i_XB, "X_P": k.i_XP}
    nitrogen = asm1.vector(bound | dict.fromkeys(("S_NO", "S_NH", "S_ND", "X_ND"), 1))
    np.testing.assert_allclose(asm1.stoichiometry(k) @ nitrogen + nitrogen_gas(k), 0, atol=1e-12)


@pytest.mark.parametrize("k", KINETICS)
def test_each_process_conserves_charge(k):
    charge = asm1.vector({"S_NH": 1 / 14, "S_NO": -1 / 14, "S_ALK": -1})
    np.testing.assert_allclose(asm1.stoichiometry(k) @ charge, 0, atol=1e-12)
