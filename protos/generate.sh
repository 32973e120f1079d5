#!/usr/bin/env bash
# Writes the Python stubs. Usage: generate.sh [NAME.proto ...]; OUT replaces core/ as the target.
set -euo pipefail
cd "$(dirname "$0")/indexloom/v1"
files=("$@")
[ $# -gt 0 ] || files=(*.proto)
cd ../../..
out=${OUT:-core}
PATH="$PWD/.venv/bin:$PATH" python -m grpc_tools.protoc -I protos \
  --python_out="$out" --grpc_python_out="$out" \
  --mypy_out="quiet:$out" --mypy_grpc_out="quiet:$out" "${files[@]/#/indexloom/v1/}"
