GO ?= go
export CGO_ENABLED = 0
GO_TEST = TEST_PICKET_BINARY=$(CURDIR)/bin/picket $(GO) test -trimpath -vet=off
GINKGO = TEST_PICKET_BINARY=$(CURDIR)/bin/picket $(GO) run -trimpath github.com/onsi/ginkgo/v2/ginkgo --trimpath --vet off --no-color
# These suites wait for leases and timeouts. Those in WAITING do little else, so several of their specs run at once.
WAITING = $(wildcard ./integration/failover ./integration/cluster ./integration/stories)
TIMED = ./integration/interop ./integration/proxy ./integration/security ./integration/config ./integration/recipes ./integration/shards \
	./server ./sentinel ./sentinel/internal/supervisor ./sentinel/internal/link ./internal/procgroup ./internal/inspect
UNTIMED = $(filter-out $(patsubst ./%,picket/%,$(WAITING) $(TIMED)),$(shell $(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...))
# The packages in which goroutines share state.
CONCURRENT = ./aof ./internal/spool ./server/internal/value/... ./sentinel/internal/link ./sentinel ./sentinel/internal/supervisor ./sentinel/internal/scripts ./sentinel/internal/names ./server ./server/internal/engine ./server/internal/transport ./internal/proxy/... ./internal/logging

.PHONY: build run test test-waiting test-timed test-untimed race race-build lint soak stories test-clients bench bench-failover docs help

build: ## Build bin/picket
	$(GO) build -trimpath -o bin/picket ./cmd/picket

run: build ## Start three data nodes and three sentinels on loopback
	bin/picket up

# The first two parts need about one core between them. The third gives way to them, and fills the time that they leave.
test: build ## Run the specs; those that need Redis skip without it
	$(GO) build -trimpath ./internal/procgroup/grouptest
	$(MAKE) --no-print-directory --keep-going -j 3 test-waiting test-timed test-untimed

test-waiting:
	$(GINKGO) --procs 4 --compilers 1 --keep-going --succinct $(WAITING)

test-timed:
	$(GO_TEST) -p 1 -timeout 15m $(TIMED)
	cd integration/clients && $(GO_TEST) .

test-untimed:
	nice -n 8 env $(GO_TEST) -timeout 15m $(UNTIMED)

race: build ## Run the concurrent packages' specs under the race detector
	CGO_ENABLED=1 $(GO_TEST) -race -timeout 15m $(CONCURRENT)

race-build:
	CGO_ENABLED=1 $(GO) list -trimpath -race -export -test -deps $(CONCURRENT) >/dev/null

lint: ## Run gofmt, go vet and golangci-lint
	@unformatted=$$(gofmt -l $$(git ls-files '*.go')); [ -z "$$unformatted" ] || { echo "gofmt would change: $$unformatted"; exit 1; }
	$(GO) vet -trimpath ./...
	golangci-lint run ./...
	cd integration/clients && $(GO) vet -trimpath . && golangci-lint run .

soak: build ## Run the specs with their long loops; takes hours
	PICKET_SOAK=1 $(GO_TEST) -count 1 -p 1 -timeout 0 ./... -ginkgo.timeout 24h

stories: build ## Run the operator's stories on Picket and on Redis
	$(GINKGO) --procs 4 --timeout 1h --label-filter 'picket || redis' ./integration/stories

test-clients: build ## Install real clients, applications and proxies, and take them through failovers
	integration/clients/install.sh
	cd integration/clients && CI=true TEST_CLIENTS=1 $(GO_TEST) -count 1 -timeout 30m .
	CI=true TEST_BROWSER=1 $(GO_TEST) -count 1 ./integration/interop -ginkgo.label-filter browser

bench: build ## Compare speed and memory with redis-server; options go in ARGS
	$(GO) run -trimpath ./integration/bench $(ARGS)

bench-failover: build ## Compare failover times with Redis Sentinel; options go in ARGS
	$(GO) run -trimpath ./integration/benchfailover $(ARGS)

docs: ## Regenerate the command and configuration references
	TEST_UPDATE_DOCS=1 $(GO) test -trimpath -count 1 ./server ./internal/config -ginkgo.focus docs/

help: ## List the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 18

include packaging/packaging.mk
