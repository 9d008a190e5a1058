"""Classifiers for event-related potentials: RSVP and P300."""

from skeeg.erp._hdca import HDCA
from skeeg.erp._mdrm import MDRM
from skeeg.erp._transfer_lda import TransferLDA

__all__ = ["HDCA", "MDRM", "TransferLDA"]
