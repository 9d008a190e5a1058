"""Networks whose defaults are their paper's recipe, scaled down where there is less data."""

from abc import abstractmethod
from typing import Any, Literal

from skeeg._base.params import check_option
from skeeg.nn._base import is_auto
from skeeg.nn._net import NetClassifier
from skeeg.nn._parameters import Auto, network

# From this many trials in an epoch on, the data are of the size that the papers trained on.
PAPER_SIZE = 16_000


@network
class PaperNet(NetClassifier):
    """A network whose ``recipe`` says what each "auto" parameter stands for."""

    lr: float | Auto = "auto"
    weight_decay: float | Auto = "auto"
    dropout: float | Auto = "auto"
    recipe: Literal["auto", "paper"] = "auto"

    @abstractmethod
    def _paper_recipe(self) -> dict[str, Any]:
        """The paper's value of each parameter that may be "auto"."""

    @abstractmethod
    def _small_recipe(self, n_trials: int) -> dict[str, Any]:
        """The values that differ when an epoch has fewer trials than the paper's."""

    def _follows_paper(self, n_trials: int) -> bool:
        recipe = check_option("recipe", self.recipe, ("auto", "paper"))
        return recipe == "paper" or n_trials >= PAPER_SIZE

    def _auto_recipe(self, n_trials: int) -> dict[str, Any]:
        changes = {} if self._follows_paper(n_trials) else self._small_recipe(n_trials)
        return self._paper_recipe() | changes

    def _offered(self) -> dict[str, Any]:
        auto, offered = self._auto_recipe(self.recipe_["epoch_size"]), super()._offered()
        return offered | {name: auto[name] for name in auto if is_auto(offered.get(name))}
