"""Real InfluxDB and VictoriaMetrics servers on loopback."""

import json
import os
import shutil
import ssl
import subprocess
import urllib.parse
import urllib.request

from tests.support import ROOT, eventually, free_port, need


class _Server:
    def __init__(self, folder, package, program):
        cached = ROOT / ".cache" / package / "usr/bin"
        self.binary = shutil.which(program, path=f"{cached}{os.pathsep}{os.environ['PATH']}")
        need(self.binary, f"{program}; `make test` fetches it on Debian")
        self.folder, self.data = folder, folder / "data"
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([self.binary, *self._arguments], stdout=log, stderr=log)
        eventually(self._answers)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def back_up(self):
        self.stop()
        shutil.copytree(self.data, self.folder / "backup")
        self.start()

    def restore(self):
        self.stop()
        shutil.rmtree(self.data)
        shutil.copytree(self.folder / "backup", self.data)
        self.start()

    def get(self, path, query=(), body=None):
        with self._opener.open(f"{self.url}{path}?{urllib.parse.urlencode(query)}", body) as reply:
            return reply.read()

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.get("/ping") is not None
        except OSError:
            return False


class Influxd(_Server):
    """With `ca`, a trustme.CA, it speaks TLS and wants a login; set `login` to give one."""

    def __init__(self, folder, ca=None, most_bytes=0):
        super().__init__(folder, "influxdb", "influxd")
        self.login, self._arguments = {}, ["-config", folder / "influxdb.conf"]
        if ca:
            ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "pem")
            context = ssl.create_default_context(cadata=ca.cert_pem.bytes().decode())
            self._opener = urllib.request.build_opener(
                urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
            )
            self.url = f"https://{self.address}"
        (folder / "influxdb.conf").write_text(
            f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.data}/meta"
            [data]
            dir = "{self.data}/data"
            wal-dir = "{self.data}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "{self.address}"
            log-enabled = false
            max-body-size = {most_bytes or 25_000_000}
            auth-enabled = {json.dumps(bool(ca))}
            https-enabled = {json.dumps(bool(ca))}
            https-certificate = "{folder}/pem"
            """
        )

    def table(self, bucket="solar"):
        return {"url": self.url, "version": 1, "bucket": bucket}

    def write(self, lines, bucket="solar"):
        self.get("/write", {"db": bucket, "precision": "s", **self.login}, lines.encode())

    def series(self, statement, bucket="solar"):
        form = urllib.parse.urlencode({"q": statement, "db": bucket, "epoch": "s"}).encode()
        (result,) = json.loads(self.get("/query", self.login, form))["results"]
        assert "database not found" in result.get("error", "database not found"), result
        return [series for series in result.get("series", []) if "values" in series]

    def query(self, statement, bucket="solar"):
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in self.series(statement, bucket)
            for row in series["values"]
        ]

    def points(self, measurement, station):
        """A station's points, without the fields and tags that they lack."""
        name, bucket = station.tables["site"]["name"], station.tables["influxdb"]["bucket"]
        quoted = name.replace("'", "\\'")
        points = self.query(f"SELECT * FROM {measurement} WHERE station = '{quoted}'", bucket)
        return [_present(point | {"station": None}) for point in points]

    def assert_equals_archive(self, station, *, open_periods=True):
        for period, stored in station.all_records().items():
            records = [record for record in stored if open_periods or not record.get("open")]
            copy = self.points(f"records_{period}", station)
            assert len(copy) == len(records), period
            for point, record in zip(copy, records, strict=True):
                assert point == _as_point(record, end_unix=None)
        events = [
            _as_point(event, ended=int(event["end"] is not None), withdrawn=0)
            for event in station.sql("SELECT * FROM events")
        ]
        for event in events:
            event["instrument"] = event["instrument"] or None
        assert _unordered(self.points("events", station)) == _unordered(events)


class VictoriaMetrics(_Server):
    def __init__(self, folder):
        super().__init__(folder, "victoria-metrics", "victoria-metrics")
        self._arguments = [
            f"-httpListenAddr={self.address}",
            f"-storageDataPath={self.data}",
            "-retentionPeriod=100y",
            "-dedup.minScrapeInterval=1ms",
        ]

    def table(self):
        return {"url": self.url, "version": 2, "bucket": "solar"}

    def series(self, selector):
        """Each series' labels, and its values by time in seconds."""
        self.get("/internal/force_flush")
        found = map(json.loads, self.get("/api/v1/export", {"match[]": selector}).splitlines())
        return [
            (s["metric"], {t // 1000: v for t, v in zip(s["timestamps"], s["values"], strict=True)})
            for s in found
        ]


def _as_point(row, **fields):
    return _present(row | fields | {"time": row["start_unix"], "start": None, "start_unix": None})


def _present(row):
    return {name: value for name, value in row.items() if value is not None}


def _unordered(points):
    return sorted(json.dumps(_present(point), sort_keys=True) for point in points)
