"""Classifiers, augmentation and transfer for steady-state visual evoked potentials."""

from skeeg.ssvep._cca import CCA, FBCCA
from skeeg.ssvep._lst import LST
from skeeg.ssvep._mlst import MLST
from skeeg.ssvep._mscca import MsCCA
from skeeg.ssvep._same import SAME
from skeeg.ssvep._stcca import StCCA
from skeeg.ssvep._tdca import TDCA
from skeeg.ssvep._template_cca import ECCA, ITCCA
from skeeg.ssvep._transfer_cca import TransferCCA
from skeeg.ssvep._trca import ETRCA, TRCA, MsETRCA

__all__ = [
    "CCA",
    "ECCA",
    "ETRCA",
    "FBCCA",
    "ITCCA",
    "LST",
    "MLST",
    "SAME",
    "TDCA",
    "TRCA",
    "MsCCA",
    "MsETRCA",
    "StCCA",
    "TransferCCA",
]
