"""What a classical control does."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from daskmc.core.spec import Choice
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import Problem


class Control(Choice):
    family: ClassVar[str] = __package__

    @abstractmethod
    def integrands(self, problem: Problem) -> Sequence[Integrand]:
        """One or more functions of the problem's normals, each with its `mean` set.

        Raises `InputError`, saying what works instead, if no mean is known under this model.
        """
