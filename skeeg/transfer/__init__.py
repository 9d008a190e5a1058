"""Learn from other subjects, then adapt to a new one."""

from skeeg.transfer._adapt import adapt
from skeeg.transfer._pipeline import TransferPipeline
from skeeg.transfer._subject_transfer import SubjectTransfer
from skeeg.transfer._target_only import TargetOnly

__all__ = ["SubjectTransfer", "TargetOnly", "TransferPipeline", "adapt"]
