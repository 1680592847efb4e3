"""Speaking to an InfluxDB 1 server. Every call returns only when the server has answered."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from station.config import Influx
from station.errors import StationError
from station.periods import Span

_NOT_FIELDS = ("start", "start_unix", "end_unix")  # the point's time is the start


class InfluxError(StationError):
    """The server did not take the request. It is worth trying again later."""


class NoDatabaseError(InfluxError):
    pass


class RefusedPointsError(InfluxError):
    """The server stored what it could. Sending the rest again would not help."""


class InfluxServer:
    # The client's own write API posts to /api/v2/write, which InfluxDB has only from 1.8.
    def __init__(self, settings: Influx, station: str) -> None:
        self._settings, self._station = settings, station
        self._client = InfluxDBClient(settings.url, timeout=int(settings.timeout_seconds * 1000))

    def close(self) -> None:
        self._client.close()

    def write(self, measurement: str, rows: Iterable[Mapping[str, Any]]) -> None:
        """Write records as points. A column always has one type, and a NULL is left out."""
        lines = []
        for row in rows:
            point = Point(measurement).tag("station", self._station)
            point.time(row["start_unix"], WritePrecision.S)
            for name, value in row.items():
                if name not in _NOT_FIELDS:
                    point.field(name, value)
            lines.append(point.to_line_protocol())
        if lines:
            self._post("/write", {"precision": "s"}, "\n".join(lines).encode())

    def erase(self, measurement: str, span: Span) -> None:
        """Remove this station's points in a span."""
        self._command(
            f"DELETE FROM {_identifier(measurement)} WHERE station = $station "
            f"AND time >= {span.start}s AND time < {span.end}s",
            station=self._station,
        )

    def create_database(self) -> None:
        self._command(f"CREATE DATABASE {_identifier(self._settings.bucket)}")

    def _command(self, statement: str, **parameters: str) -> None:
        reply = self._post("/query", {"q": statement, "params": json.dumps(parameters)})
        try:
            errors = [
                result["error"] for result in json.loads(reply)["results"] if "error" in result
            ]
        except (ValueError, KeyError, TypeError):
            errors = ["its answer is not InfluxDB's; check [influxdb] url"]
        if errors:
            raise self._error(errors[0])

    def _post(self, path: str, query: dict[str, str], body: bytes | None = None) -> bytes:
        try:
            response = self._client.api_client.call_api(
                path,
                "POST",
                query_params=[("db", self._settings.bucket), *query.items()],
                header_params={"Content-Type": "text/plain; charset=utf-8"},
                body=body or b" ",  # without a body, the client refuses this content type
                _preload_content=False,
                _return_http_data_only=True,
            )
            data = bytes(response.data)
        except ApiException as error:
            text = error.body.decode(errors="replace") if isinstance(error.body, bytes) else ""
            raise self._error(
                f"HTTP {error.status} {text.strip()[:300] or error.reason}"
            ) from error
        except (HTTPError, OSError) as error:
            cause = error.__cause__ or error
            raise InfluxError(
                f"InfluxDB at {self._settings.url} cannot be reached "
                f"({getattr(cause, 'strerror', None) or cause}); check that it is running"
            ) from error
        # A login page or proxy answers 200 to anything; InfluxDB acknowledges a write with 204.
        if path == "/write" and response.status != 204:
            raise self._error(f"HTTP {response.status} is not InfluxDB's answer; check the url")
        return data

    def _error(self, answer: str) -> InfluxError:
        kind = InfluxError
        if "database not found" in answer:
            kind = NoDatabaseError
        elif "partial write" in answer:
            kind = RefusedPointsError
        return kind(f"InfluxDB at {self._settings.url} answered: {answer}")


def _identifier(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
