#!/usr/bin/env bash
# Fails if the protos break a client of the previous main or of the last release.
# A release is the last commit that changed protos/RELEASED.
set -euo pipefail
cd "$(dirname "$0")/.."

release=$(git log -1 --format=%H -- protos/RELEASED)
[ -n "$release" ] || { echo "No commit marks a release: fetch the whole history." >&2; exit 1; }
previous_main=$(git merge-base HEAD origin/main 2>/dev/null || true)

earlier=$(mktemp -d)
trap 'rm -rf "$earlier"' EXIT
for commit in $release $previous_main; do
  git cat-file -e "$commit:protos/RELEASED" 2>/dev/null || continue
  mkdir -p "$earlier/$commit"
  git archive "$commit:protos" | tar -x -C "$earlier/$commit"
  .venv/bin/buf breaking protos --against "$earlier/$commit"
  echo "Nothing breaks a client of ${commit:0:12}."
done
