"""What a sampler does."""

from abc import abstractmethod
from typing import ClassVar

from daskmc.core.spec import Choice
from daskmc.core.streams import Stream
from daskmc.engine.draws import Draws
from daskmc.engine.integrands import Integrand


class Sampler(Choice):
    family: ClassVar[str] = __package__

    @abstractmethod
    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        """Draws for a run of about `paths`. What it learns, it learns on a child of `stream`."""

    def check(self, integrand: Integrand) -> None:
        """Raise `InputError` if it cannot serve this integrand."""
