package config

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
)

// bundledModules come with Redis 8, Redis Stack or Valkey's bundle, whose stock files load them
// whether or not anyone uses them. Their keys are refused when the data is loaded, so none is lost.
var bundledModules = []string{
	"redisbloom", "redisearch", "rejson", "redistimeseries", "rediscompat", "redisgears", "vset",
	"libvalkey_bloom", "libjson", "libsearch", "libvalkeylua",
}

// modulePrefixes start the names of those modules' settings.
var modulePrefixes = []string{"search-", "ts-", "bf-", "cf-", "json-", "search.", "bf.", "json.", "lua."}

func isModuleSetting(name string) bool {
	return slices.ContainsFunc(modulePrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// bundledModule is loadmodule. Any other module was added on purpose, and stops the start.
func bundledModule() directive {
	return def("loadmodule", value{
		parse: func(args []string, _ string) error {
			if len(args) == 0 {
				return errArgumentCount
			}
			if name, _, _ := strings.Cut(filepath.Base(args[0]), "."); !slices.Contains(bundledModules, strings.ToLower(name)) {
				return errors.New("Picket cannot load Redis modules; remove the line if no client or stored key needs this one")
			}
			return nil
		},
		lines: func() [][]string { return nil },
	}, "", "").with(repeated)
}
