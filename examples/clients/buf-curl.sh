#!/usr/bin/env bash
# Lists the RPCs, then shows HGX's latest level and pro-forma. The server describes itself by
# reflection, so no .proto file is needed.
# Start `indexloom demo --port 50051`, then: ./buf-curl.sh 127.0.0.1:50055
set -euo pipefail
server="http://${1:?give the dissemination service as HOST:PORT}"
service="$server/indexloom.v1.DisseminationService"

call() {
  # The token goes through standard input, so that it shows in no list of processes.
  echo "${INDEXLOOM_TOKEN:+authorization: Bearer $INDEXLOOM_TOKEN}" |
    buf curl --protocol grpc --http2-prior-knowledge --header @- --reflect-header '*' "$@"
}

call --list-methods "$server"
call --data '{"symbols": ["HGX"]}' "$service/ListLatestLevels"
call --data '{"index": "HGX"}' "$service/GetProForma"
