"""What the station asks of InfluxDB 1, 2 and 3, and of VictoriaMetrics, each in its own way."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from threading import Event
from typing import Any

from station.config import Influx
from station.periods import Span
from station.publish.answers import DeclinedError, RefusedLinesError
from station.publish.connection import Connection
from station.publish.lines import MARKS, Abilities
from station.publish.writer import Outcome, Writer


class InfluxServer:
    """Each call concerns this station's points alone, and returns when the server has answered."""

    def __init__(self, settings: Influx, station: str, stopping: Event) -> None:
        self.settings, self.station = settings, station
        self.connection = Connection(settings, stopping)
        self._is_victoria: bool | None = None
        self._writer = Writer(self._post)
        self._has_write_lp: bool | None = None  # InfluxDB 3's own write API; None until tried

    def close(self) -> None:
        """After a failure, another kind of server may answer at the address."""
        self.connection.close()
        self._is_victoria, self._has_write_lp, self._writer = None, None, Writer(self._post)

    @property
    def is_victoria(self) -> bool:
        if self._is_victoria is None:
            with suppress(DeclinedError):  # only the headers matter
                self.connection.request(self.settings.url, "/ping", {})
            self._is_victoria = "X-Server-Hostname" in self.connection.last_headers
        return self._is_victoria

    @property
    def abilities(self) -> Abilities:
        is_influx = not self.is_victoria
        return Abilities(is_influx, is_influx, deletes=is_influx and self.settings.version < 3)

    def write(self, lines: Sequence[str]) -> Outcome:
        """Write all that the server will take."""
        return self._writer.write(lines)

    def erase(self, measurement: str, span: Span) -> None:
        if self.settings.version == 1:
            self._influxql(f"DELETE FROM {measurement} {_where(span)}")
            return
        request = {
            "start": f"{_utc(span.start)}Z",
            "stop": f"{_utc(span.end - 1)}.999Z",
            "predicate": f'_measurement="{measurement}" AND station={_quoted(self.station)}',
        }
        body = json.dumps(request).encode()
        url = self.settings.url
        self.connection.request(url, "/api/v2/delete", self._bucket, body, "application/json")

    def create_database(self) -> None:
        self._influxql(f"CREATE DATABASE {_quoted(self.settings.bucket)}")

    def count(self, measurement: str, field: str, span: Span) -> int:
        """Not for VictoriaMetrics."""
        rows = self._influxql(f"SELECT count({field}) FROM {measurement} {_where(span)}")
        return int(rows[0][1]) if rows else 0

    def marks(self, span: Span) -> dict[int, int]:
        """The highest serial at each time."""
        if self.is_victoria:
            rows = self._export(f"{MARKS}_serial", span)
        else:
            rows = self._influxql(f"SELECT serial FROM {MARKS} {_where(span)}")
        return dict(sorted(map(tuple, rows)))

    @property
    def _bucket(self) -> dict[str, str]:
        org = self.settings.org
        return {"bucket": self.settings.bucket} | ({"org": org} if org else {})

    def _post(self, body: bytes) -> None:
        bucket = self.settings.bucket
        if self._has_write_lp:
            self._write("/api/v3/write_lp", {"db": bucket, "precision": "second"}, body)
            return
        try:
            if self.settings.version == 1:
                self._write("/write", {"db": bucket, "precision": "s"}, body)
            else:  # every edition of 3 keeps this
                self._write("/api/v2/write", self._bucket | {"precision": "s"}, body)
        except RefusedLinesError as error:
            if not error.rejection.is_unexplained or self._has_write_lp is False:
                raise
            self._try_write_lp(body, error)

    def _try_write_lp(self, body: bytes, refusal: RefusedLinesError) -> None:
        """It stores the good lines, and says what is wrong with each of the others."""
        self._has_write_lp = True
        try:
            self._post(body)
        except RefusedLinesError:
            raise
        except DeclinedError:  # a proxy may not pass it
            self._has_write_lp = False
            raise refusal from None

    def _write(self, path: str, query: dict[str, str], body: bytes) -> None:
        url = self.settings.url
        response = self.connection.request(url, path, query, body)
        # A login page answers 200 to anything; InfluxDB acknowledges a write with 204.
        if response.status != 204:
            raise self.connection.error(url, response.status, "not InfluxDB's answer to a write")

    def _influxql(self, statement: str) -> list[Any]:
        reads = statement.startswith("SELECT")
        url = (reads and self.settings.read_url) or self.settings.url
        query = {"db": self.settings.bucket, "epoch": "s", "q": statement}
        query["params"] = json.dumps({"station": self.station})
        response = self.connection.request(url, "/query", query, None if reads else b"")
        try:
            (result,) = response.json()["results"]
            rows = [row for series in result.get("series", []) for row in series["values"]]
        except (ValueError, KeyError, TypeError, AttributeError):
            result = {"error": "not InfluxDB's answer to a query"}
        if "error" in result:
            raise self.connection.error(url, response.status, str(result["error"]))
        return rows

    def _export(self, metric: str, span: Span) -> list[Any]:
        url = self.settings.read_url or self.settings.url
        query = {"match[]": f"{metric}{{station={_quoted(self.station)}}}"}
        query |= {"start": str(span.start - 1), "end": str(span.end)}
        response = self.connection.request(url, "/api/v1/export", query)
        try:
            return [
                (time // 1000, serial)
                for series in map(json.loads, response.data.splitlines())
                for time, serial in zip(series["timestamps"], series["values"], strict=True)
            ]
        except (ValueError, KeyError, TypeError):
            raise self.connection.error(url, response.status, "not an export") from None


def _where(span: Span) -> str:
    return f"WHERE station = $station AND time >= {span.start}s AND time < {span.end}s"


def _quoted(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _utc(instant: int) -> str:
    return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%dT%H:%M:%S}"
