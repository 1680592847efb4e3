"""Starting a simulated device for each of a station's loggers."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from station.clock import Clock
from station.config import Config
from station.driver import DriverError
from station.errors import StationError


@contextmanager
def simulated_loggers(
    config: Config,
    signals_at: Callable[[float], Mapping[str, float]],
    clock: Clock,
    *,
    at_configured_links: bool = False,
) -> Iterator[Config]:
    """Yield the configuration with each link changed to where its simulated devices are."""

    def signals() -> Mapping[str, float]:
        return signals_at(clock.now())

    signals()  # the first call may work out the sun, too slowly for a request
    with ExitStack() as running:
        links = []
        for link in config.links:
            if link.driver.simulate is None:
                raise StationError(f"logger {link.names}: its driver has no simulated device.")
            try:
                address = running.enter_context(
                    link.driver.simulate(link.devices, signals, at_configured_links)
                )
            except DriverError as error:
                raise StationError(f"logger {link.names}: {error}") from error
            links.append(link.with_settings(link=address))
        yield replace(config, links=tuple(links))
