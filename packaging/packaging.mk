PREFIX ?= /usr/local
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

.PHONY: install uninstall dist

install: build ## Copy picket to $(PREFIX)/bin
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 bin/picket "$(DESTDIR)$(PREFIX)/bin/picket"

uninstall: ## Remove it again
	rm -f "$(DESTDIR)$(PREFIX)/bin/picket"

dist: ## Build archives and Debian packages in dist/
	packaging/dist.sh $(PLATFORMS)
