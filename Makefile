# `make build` and `make test` need only Go. The interop suite and lint-js also need Node.js.

PKGS    ?= ./...
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# On Linux the race detector needs a C compiler. Without one, the tests run without it.
RACE    ?= $(shell go list -race runtime >/dev/null 2>&1 && echo -race)

# All that runs without the race detector is compiled as the release is, so it shares one build of the dependencies.
# The release has no debugging information, and compiling is quicker when none is made.
STATIC := CGO_ENABLED=0 GOFLAGS='$(shell go env GOFLAGS) -trimpath -gcflags=all=-dwarf=false'
# SQLite is translated C, whose memory the race detector cannot see. Watching it would double the cost of a gateway's
# start, so of modernc.org only the driver is watched. By default each test binary would also sleep a second as it ends.
RACED := $(if $(RACE),GORACE=atexit_sleep_ms=0 GOFLAGS='$(shell go env GOFLAGS) $(RACE) -gcflags=modernc.org/...=-race=false -gcflags=modernc.org/sqlite=-race')
# Go's test cache cannot see the binaries and scripts that the tests run, hence -count=1. Vetting is left to lint.
TEST := go test -count=1 -vet=off -timeout 20m

PLATFORMS     ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
REGO_COVERAGE := 90
NODE_MODULES  := test/interop/node_modules/.package-lock.json

REGISTRY_COVERAGE := 90
REGISTRY_FILES    := ^server/(registry/|(registry|internal/frontend/registry|manage/register|manage/agents|agents/registered)[.]go)
COVER_DIR         := $(CURDIR)/bin/cover

.PHONY: build dist image docs test-release test-deploy test-guides test test-go test-rego cover fuzz test-observe test-interop test-browser test-replicas test-slow compat lint lint-go lint-rego lint-js bench bench-go tools

build:
	$(STATIC) go build -ldflags '-s -w -X main.version=$(VERSION)' -o bin/sentinel ./cmd/sentinel

dist:
	rm -rf dist
	$(STATIC) go run ./cmd/dist '$(VERSION)' $(PLATFORMS)

image:
	rm -f dist/sentinel_*_image.tar dist/checksums.txt
	$(STATIC) go run ./cmd/dist -only image '$(VERSION)' $(filter linux/%,$(PLATFORMS))

# Rewrites the parts of docs/reference that are generated from the code.
docs:
	UPDATE_DOCS=1 go test -count=1 -run '^TestGenerated' ./cmd/sentinel ./telemetry ./test/manual

test: test-go test-rego

# The end-to-end tests often wait on a timer, so more run at once than a small machine has cores.
# The property tests make all their checks only without the race detector.
test-go: bin/opa
	$(COVER_SETUP) $(RACED) $(TEST) -parallel 4 $(PKGS) $(COVER_FLAGS)
	$(STATIC) go test -vet=off -run '^TestProperty' ./server/policy

# With cover among the goals, test-go counts statements as it runs, in the binary too. So `make test cover` tests once.
ifneq ($(filter cover,$(MAKECMDGOALS)),)
COVER_SETUP := rm -rf '$(COVER_DIR)' && mkdir -p '$(COVER_DIR)' && SENTINEL_TEST_COVERDIR='$(COVER_DIR)'
COVER_FLAGS := -cover -args -test.gocoverdir='$(COVER_DIR)'
endif

cover: test-go
	go tool covdata textfmt -i '$(COVER_DIR)' -o cover.out
	awk -v module="$$(go list -m)" -v registry='$(REGISTRY_FILES)' -v least=$(REGISTRY_COVERAGE) -f test/coverage.awk cover.out

# The tests of the files in test/e2e that have the tag slow, one at a time. They put the binary
# under load, so it is built without the race detector, which multiplies its memory and its time.
SLOW_TESTS = $(shell grep -l '^//go:build .*\bslow\b' test/e2e/*_test.go | xargs grep -ho '^func Test[A-Za-z0-9_]*' | cut -c6- | paste -sd '|' -)
test-slow: bin/opa
	$(STATIC) $(TEST) -parallel 1 -tags slow -run '^($(SLOW_TESTS))$$' ./test/e2e

# Go fuzzes one target at a time. An input that fails is written to the package's testdata/fuzz, where it is a test.
FUZZTIME ?= 2m
fuzz:
	set -e; for dir in $$(go list -f '{{.Dir}}' $(PKGS)); do \
		for target in $$(grep -hos '^func Fuzz[A-Za-z]*' "$$dir"/*_test.go | cut -c6-); do \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 5s -parallel 1 "$$dir"; \
		done; \
	done

# The coverage run prints a report instead of the failures, so the plain run comes first.
test-rego: bin/opa
	bin/opa test rego/
	bin/opa test --coverage --threshold $(REGO_COVERAGE) rego/ >/dev/null

test-interop: $(NODE_MODULES)
	$(STATIC) $(TEST) -tags interop ./test/interop/...

# Runs the commands of docs/guides and the README. Needs bash, curl, jq and openssl.
test-guides: $(NODE_MODULES)
	$(STATIC) $(TEST) -tags guides ./test/guides

# Needs Linux, skopeo, and helm in bin/ or on the PATH.
test-release: dist
	$(STATIC) $(TEST) -tags release ./test/release

# Runs what docs/deploy holds. Needs Linux, PostgreSQL, Redis, jq and systemd-analyze,
# and in bin/ or on the PATH: helm, kubectl, docker-compose, nginx and promtool.
test-deploy: bin/kubedecode bin/otelcol
	$(STATIC) go run ./test/servers/withpostgres $(TEST) -parallel 4 -tags deploy ./test/deploy

bin/kubedecode: test/tools/kubedecode/main.go

# Needs Chromium.
test-browser: $(NODE_MODULES)
	$(STATIC) $(TEST) -tags browser ./test/browser

# Under withpostgres, storetest gives PostgreSQL, and the harness gives each gateway PostgreSQL and Redis.
# So the packages that keep state, and the end-to-end tests of it, run again on those. Needs PgBouncer too.
STORE_PKGS = $(shell grep -rl -e 'store/storetest"' -e 'go:build replicas' --include='*_test.go' server | sed 's|^|./|; s|/[^/]*$$||' | sort -u)
STORE_E2E := Identity|AgentAuth|DPoP|Possession|Regist|Relay|Notifications|Replay|Budget|Context|TaskSettings|OwnTasks|LosesNoOwner|MCPResolves|MCPReadsLimits|Adopted|Renam|FinishInAny|AccessReads|TestQuotas|TestAQuota|TestABlock|TestAKeyIs
test-replicas:
	$(RACED) go run ./test/servers/withpostgres $(TEST) -tags replicas $(STORE_PKGS) ./test/replicas
	$(RACED) go run ./test/servers/withpostgres $(TEST) -run '$(STORE_E2E)' ./test/e2e

# Holds the code to the release's baselines and databases. Needs PostgreSQL.
compat: bin/apidiff
	$(STATIC) $(TEST) -tags compat ./test/compat
	$(STATIC) $(TEST) -run EachRelease ./test/e2e
	$(STATIC) go run ./test/servers/withpostgres $(TEST) -tags replicas -run EachRelease ./server/store

# Needs prometheus and promtool, in bin/ or on the PATH.
test-observe: bin/otelcol
	$(STATIC) $(TEST) -tags observe ./test/observe

bin/otelcol: test/tools/otelcol/main.go

lint: lint-go lint-rego lint-js

lint-go: bin/golangci-lint
	$(STATIC) go vet -tags browser,compat,deploy,guides,interop,observe,release,replicas,slow $(PKGS)
	$(STATIC) bin/golangci-lint run $(PKGS)
	cd test/tools/kubedecode && $(STATIC) go vet . && $(STATIC) ../../../bin/golangci-lint run

lint-rego: bin/opa bin/regal
	bin/opa check --strict rego/
	bin/opa fmt --diff --fail rego/
	REGAL_DISABLE_VERSION_CHECK=1 bin/regal lint rego/

lint-js: $(NODE_MODULES)
	test/interop/node_modules/.bin/biome lint --error-on-warnings .

# Needs Linux, two cores, Debian's PostgreSQL and Redis, and nginx in bin/ or on the PATH.
# It measures Caddy too if that is in either place. BENCH takes the flags of test/bench.
bench: build bin/opa
	PATH='$(CURDIR)/bin':"$$PATH":/usr/sbin $(STATIC) go run ./test/bench $(BENCH)

bench-go:
	go test -run '^$$' -bench . -benchmem $(PKGS)

tools: bin/apidiff bin/opa bin/regal bin/golangci-lint

# Each tool is pinned in a module of its own, because their dependencies clash.
bin/%: test/tools/%/go.mod test/tools/%/go.sum
	$(STATIC) go build -C test/tools/$* -o ../../../$@ tool

$(NODE_MODULES): test/interop/package.json test/interop/package-lock.json
	cd test/interop && npm ci
