#!/usr/bin/env bash
# Runs the outbox and bridge tests, after installing the servers that they start.
set -euo pipefail
cd "$(dirname "$0")/.."

# Debian keeps PostgreSQL's programs off the PATH, and the other servers in sbin.
PATH="$PATH:/usr/sbin$(printf ':%s' /usr/lib/postgresql/*/bin)" bash .ci/need.sh \
  initdb:postgresql mariadbd:mariadb-server redis-server:redis-server nats-server:nats-server kcat:kcat
npm run test:bridges
