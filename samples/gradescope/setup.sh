#!/bin/bash
# Gradescope runs this once, as root, to build its container. It installs the wheel that lies beside it.
set -euo pipefail
cd "$(dirname "$0")"

# Add here whatever else the submissions are built with.
if ! { command -v cc && command -v make && python3 -c 'import ensurepip'; } > /dev/null 2>&1; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq build-essential python3-venv
fi

# The wheel has working course programs such as lab3a, so it stays off the submissions' PATH.
python3 -m venv venv
venv/bin/pip install --quiet --no-index fsaudit-*.whl
