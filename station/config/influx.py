"""The `[influxdb]` table."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from station.config.columns import Kind, shown_columns
from station.config.recipe import Recipe
from station.config.tables import Name
from station.driver import Options
from station.periods import Period
from station.secrets import Secret, beside_station_file

ALL_COLUMNS = ("*",)
_NOT_FIELDS = ("start", "start_unix", "end_unix")  # the point's time is the start
_ALWAYS_SENT = ("simulated", "open")  # points are counted by these, and a point needs a field


def _plain_address(url: str) -> str:
    if any(sign in url for sign in "@?#"):
        raise ValueError(
            "expected an address with no user, password or query in it; a login goes in "
            "`token`, or in `username` and `password`"
        )
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError(f'expected an address such as "http://127.0.0.1:8086"; found "{url}"')
    return url.rstrip("/")


Address = Annotated[str, AfterValidator(_plain_address)]


class Influx(Options):
    url: Address
    version: int
    bucket: Name
    org: Name | None = None
    token: Secret | None = None
    username: Name | None = None
    password: Secret | None = None
    ca_file: Path | None = None
    read_url: Address | None = None
    columns: tuple[str, ...] = ALL_COLUMNS
    gzip: bool = False
    timeout_seconds: float = Field(default=10, gt=0, le=300)

    @field_validator("version")
    @classmethod
    def _supported(cls, version: int) -> int:
        if version not in (1, 2, 3):
            raise ValueError(f"expected 1, 2 or 3; found {version}")
        return version

    @field_validator("ca_file")
    @classmethod
    def _located(cls, path: Path, info: ValidationInfo) -> Path:
        return beside_station_file(str(path), info)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.token and (self.username or self.password):
            raise ValueError("token: give either this, or `username` and `password`")
        if self.username and not self.password:
            raise ValueError("password: missing; `username` needs it")
        if self.password and not self.username:
            raise ValueError("username: missing; `password` needs it")
        if self.ca_file and not self.url.startswith("https:"):
            raise ValueError('ca_file: has no use unless `url` begins with "https://"')
        return self


def sent_columns(recipe: Recipe, period: Period, patterns: Sequence[str]) -> dict[str, Kind]:
    """The columns that are a period's fields on the server."""
    return {
        column.name: column.kind
        for column in shown_columns(recipe, period)
        if column.name not in _NOT_FIELDS
        and any(fnmatchcase(column.name, pattern) for pattern in (*patterns, *_ALWAYS_SENT))
    }


def unmatched(recipe: Recipe, patterns: Sequence[str]) -> list[str]:
    """The patterns that choose no column of any period."""
    names = {name for period in Period for name in sent_columns(recipe, period, ALL_COLUMNS)}
    return [each for each in patterns if not any(fnmatchcase(name, each) for name in names)]
