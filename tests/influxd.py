"""A real InfluxDB server on loopback."""

import json
import os
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request

from tests.support import ROOT, eventually, free_port, need

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Influxd:
    def __init__(self, folder):
        cached = ROOT / ".cache/influxdb/usr/bin"
        self.binary = shutil.which("influxd", path=f"{cached}{os.pathsep}{os.environ['PATH']}")
        need(self.binary, "influxd; `make test` fetches it on Debian")
        self.folder, port = folder, free_port()
        self.url = f"http://127.0.0.1:{port}"
        (folder / "influxdb.conf").write_text(
            f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{port}"
            log-enabled = false
            """
        )

    def start(self):
        with (self.folder / "log").open("a") as log:
            line = [self.binary, "-config", self.folder / "influxdb.conf"]
            self.process = subprocess.Popen(line, stdout=log, stderr=log)
        eventually(self._answers)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.query("SHOW DATABASES") is not None
        except urllib.error.URLError:
            return False

    def table(self, bucket="solar"):
        return {"url": self.url, "version": 1, "bucket": bucket}

    def write(self, lines, bucket="solar"):
        address = f"{self.url}/write?{urllib.parse.urlencode({'db': bucket, 'precision': 's'})}"
        _DIRECT.open(address, lines.encode()).close()

    def query(self, statement, bucket="solar"):
        form = urllib.parse.urlencode({"q": statement, "db": bucket, "epoch": "s"}).encode()
        with _DIRECT.open(f"{self.url}/query", form) as reply:
            (result,) = json.load(reply)["results"]
        series = [s for s in result.get("series", []) if "values" in s]
        return [dict(zip(s["columns"], row, strict=True)) for s in series for row in s["values"]]

    def assert_equals_archive(self, station):
        name, bucket = station.tables["site"]["name"], station.tables["influxdb"]["bucket"]
        for period, records in station.all_records().items():
            points = self.query(f"SELECT * FROM records_{period}", bucket)
            copy = [_present(point) for point in points if point["station"] == name]
            for record in records:
                record |= {"time": record["start_unix"], "station": name}
                del record["start"], record["start_unix"], record["end_unix"]
            assert len(copy) == len(records), period
            for point, record in zip(copy, records, strict=True):
                assert point == _present(record)


def _present(row):
    return {name: value for name, value in row.items() if value is not None}
