#!/usr/bin/env bash
# Has Prometheus's own tool parse and lint a real server's /metrics.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PWD/node_modules/.bin:$PATH

bash .ci/need.sh promtool:prometheus
[[ -f dist/files.js ]] || npm run -s build
metrics=$(node test/directory/sample-metrics.ts)
promtool check metrics <<<"$metrics"
echo "promtool accepts $(grep -c '^# TYPE' <<<"$metrics") metric families"
