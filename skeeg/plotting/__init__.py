"""Figures of results, signals and features. Each draws on ``ax`` and returns it."""

from skeeg.plotting._features import plot_embedding, plot_similarity
from skeeg.plotting._results import plot_comparison, plot_score_curve, plot_training
from skeeg.plotting._signals import plot_erp, plot_spectrum, plot_time_frequency
from skeeg.plotting._topography import plot_topography

__all__ = [
    "plot_comparison",
    "plot_embedding",
    "plot_erp",
    "plot_score_curve",
    "plot_similarity",
    "plot_spectrum",
    "plot_time_frequency",
    "plot_topography",
    "plot_training",
]
