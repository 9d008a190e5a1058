from ._evaluate import evaluate as evaluate
from ._split import CalibrationSplit as CalibrationSplit
from ._split import ContiguousKFold as ContiguousKFold
from ._split import CrossTaskSplit as CrossTaskSplit
