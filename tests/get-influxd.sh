#!/usr/bin/env bash
# Unpacks Debian's InfluxDB server into .cache/ for the tests. It needs no root, installs nothing
# and starts no service. If it cannot, the tests that need the server skip, or fail under CI.
set -uo pipefail
cache="$(cd "$(dirname "$0")/.." && pwd)/.cache/influxdb"
if [ -x "$cache/usr/bin/influxd" ] || command -v influxd >/dev/null; then
    exit 0
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/lists/partial" "$cache"
# Package lists of its own, so that a new machine needs no `apt-get update`.
apt=(apt-get -qq -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work"
     -o "APT::Sandbox::User=$(id -un)")
if ! (cd "$work" && "${apt[@]}" update && "${apt[@]}" download influxdb &&
      dpkg -x influxdb_*.deb "$cache"); then
    echo "Could not get Debian's influxdb package; put an InfluxDB 1 influxd on PATH." >&2
fi
