from dataclasses import dataclass

from .._algorithm import Algorithm, Context, Progress, Site
from .._settings import Settings
from .descent import Descent


@dataclass(frozen=True)
class Auto(Algorithm):
    """The default algorithm. It needs no constants, and finds and handles noise by itself."""

    def _validate(self, settings: Settings) -> None:
        """Any settings will do."""

    def _start(self, site: Site, context: Context) -> Progress:
        return Descent.at(site, context)
