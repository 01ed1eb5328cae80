#!/usr/bin/env bash
# Prints the PostgreSQL dump of a SQLite fixture, as the release that wrote it stores it:
#
#	go run ./test/servers/withpostgres server/store/testdata/dump.sh BINARY server/store/testdata/schema-N.db
set -euo pipefail
dir=$(mktemp -d)
trap 'rm -r "$dir"' EXIT
cp "$2" "$dir/sentinel.db"
if [[ -e ${2%.db}.history ]]; then cp "${2%.db}.history" "$dir/history.db"; fi
echo "storage: {dir: $dir}" >"$dir/sentinel.yaml"
"$1" storage copy --config "$dir/sentinel.yaml" --to "$SENTINEL_TEST_POSTGRES" >&2
# Without psql's own commands and the schema's name, any driver can load it into any schema.
pg_dump --no-owner --no-privileges --column-inserts "$SENTINEL_TEST_POSTGRES" |
	sed -E '/^(--|\\(un)?restrict |SET |SELECT pg_catalog.set_config|$)/d; s/\bpublic\.//g'
