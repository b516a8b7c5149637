#!/usr/bin/env bash
# Installs the Debian and npm packages that `make test-clients` runs. Node.js 20 and npm must be there already.
set -euo pipefail
packages=(redis-tools python3-redis python3-celery python3-rq php-cli php-redis ruby-redis prometheus-redis-exporter haproxy nutcracker chromium)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
  sudo=; [ "$(id -u)" = 0 ] || sudo=sudo
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi
cd "$(dirname "$0")/programs"
npm ci --ignore-scripts --no-audit --no-fund
