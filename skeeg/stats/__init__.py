"""Result tables and significance tests over subjects."""

from skeeg.stats._anova import repeated_measures_anova
from skeeg.stats._paired import paired_tests
from skeeg.stats._table import summary_table

__all__ = ["paired_tests", "repeated_measures_anova", "summary_table"]
