#!/usr/bin/env bash
# Fails unless the committed stubs are what the protos generate.
set -euo pipefail
cd "$(dirname "$0")/.."
fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
OUT=$fresh protos/generate.sh
diff -r -q -x __init__.py -x __pycache__ "$fresh/indexloom/v1" core/indexloom/v1 ||
  { echo "The stubs are out of date: run make protos." >&2; exit 1; }
