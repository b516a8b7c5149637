PREFIX ?= /usr/local
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

.PHONY: install uninstall dist test-chart

install: build ## Copy picket to $(PREFIX)/bin
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 bin/picket "$(DESTDIR)$(PREFIX)/bin/picket"

uninstall: ## Remove it again
	rm -f "$(DESTDIR)$(PREFIX)/bin/picket"

dist: ## Build archives and Debian packages in dist/
	packaging/dist.sh $(PLATFORMS)

test-chart: build ## Lint and render the Helm chart and, as root, run its pods in network namespaces
	cd integration/chart/render && $(GO) build -trimpath -o "$(CURDIR)/bin/render-chart" .
	TEST_CHART_RENDERER="$(CURDIR)/bin/render-chart" PICKET_SOAK=1 $(GO) test -trimpath -count=1 -timeout 20m ./integration/chart
