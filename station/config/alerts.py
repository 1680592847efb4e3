"""The `[alerts]` table."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from station.driver import Options
from station.secrets import Secret


class Alerts(Options):
    """Who is told when an event or a problem opens or closes, and who hears the heartbeat."""

    urls: tuple[Secret, ...] = Field(default=(), max_length=20)
    heartbeat_url: Secret | None = None
    timeout_seconds: float = Field(default=30, gt=0, le=300)

    @field_validator("urls", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        """Pydantic's own complaint about a lone address would quote it."""
        return value if isinstance(value, list | tuple) else [value]

    @model_validator(mode="after")
    def _has_an_address(self) -> Self:
        if not self.urls and self.heartbeat_url is None:
            raise ValueError("there is no address; give urls, heartbeat_url or both")
        return self
