#!/bin/sh
# Installs the package in dist/, tries it as a new ordinary user on a virtual screen, and removes
# both. Run it as root after build.py, on a computer without ThetaLock.
set -eu
cd "$(dirname "$0")/../.."
user=thetalock-smoke

if [ "$(id -u)" != 0 ] || [ -e /opt/thetalock ] || id $user >/dev/null 2>&1; then
    echo "Run this as root, where neither ThetaLock nor the user $user exists." >&2
    exit 2
fi
had_group=$(getent group thetalock || true)

clean_up() {
    userdel --remove $user 2>/dev/null || true
    dpkg --purge thetalock
    [ -n "$had_group" ] || groupdel thetalock
}
trap clean_up EXIT

apt-get install --yes --quiet --no-install-recommends ./dist/thetalock_*.deb xvfb xauth xdotool
useradd --create-home --groups thetalock $user
# Without -noreset, the screen restarts each time xdotool leaves it, and turns the console away.
xvfb-run --auto-servernum --server-args="-screen 0 2200x900x24 -nolisten tcp -noreset" \
    build/packaging/environment/bin/python packaging/smoke /usr/bin/thetalock --user $user
