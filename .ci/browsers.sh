#!/usr/bin/env bash
# Runs the browser tests in Firefox and in WebKit, after installing them. `npm test` runs them in Chromium.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PWD/node_modules/.bin:$PATH

bash .ci/need.sh firefox-esr:firefox-esr WebKitWebDriver:webkit2gtk-driver xvfb-run:xvfb xauth:xauth
# One file at a time: these browsers start several processes for each tab. The demo's test is for Chromium alone.
tests=(vitest run test/e2e --exclude '**/demo.test.ts' --maxWorkers=1)
FIREFOX_BIN=$(command -v firefox-esr) "${tests[@]}"
WEBKIT_DRIVER=$(command -v WebKitWebDriver) xvfb-run --auto-servernum "${tests[@]}"
