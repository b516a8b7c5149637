package api

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"picket/internal/config"
	"picket/internal/glob"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/store"
)

// option reads and writes one of the globals as text. set reports whether the text is valid.
type option struct {
	name string
	get  func() string
	set  func(string) bool
}

func options(g *store.Globals) []option {
	return []option{
		flagOption("resolve-hostnames", &g.ResolveHostnames),
		flagOption("announce-hostnames", &g.AnnounceHostnames),
		textOption("announce-ip", &g.AnnounceIP),
		{"announce-port", func() string { return strconv.Itoa(g.AnnouncePort) }, func(text string) bool {
			port, err := strconv.ParseUint(text, 10, 16)
			g.AnnouncePort = int(port)
			return err == nil
		}},
		textOption("sentinel-user", &g.User),
		textOption("sentinel-pass", &g.Password),
		{"loglevel", func() string { return string(g.Loglevel) }, func(text string) bool {
			g.Loglevel = config.LogLevel(strings.ToLower(text))
			levels := []config.LogLevel{config.LogDebug, config.LogVerbose, config.LogNotice, config.LogWarning, config.LogNothing}
			return slices.Contains(levels, g.Loglevel)
		}},
	}
}

func textOption(name string, p *string) option {
	return option{name, func() string { return *p }, func(text string) bool { *p = text; return true }}
}

func flagOption(name string, p *bool) option {
	get := func() string {
		if *p {
			return "yes"
		}
		return "no"
	}
	return option{name, get, func(text string) bool {
		*p = strings.EqualFold(text, "yes")
		return *p || strings.EqualFold(text, "no")
	}}
}

func configure(s *session, args []string) {
	switch verb := strings.ToUpper(args[2]); {
	case verb == "GET":
		getGlobals(s, args[3:])
	case verb == "SET" && len(args) >= 5:
		s.okUnless(s.server.sup.SetGlobals(func(g *store.Globals) error { return setGlobals(g, args[3:]) }))
	default:
		s.out.Error("ERR Only SENTINEL CONFIG GET <param> [<param> <param> ...] / SET <param> <value> [<param> <value> ...] are supported.")
	}
}

func getGlobals(s *session, patterns []string) {
	current := s.server.sup.Globals()
	var fields []core.Field
	for _, o := range options(&current) {
		if slices.ContainsFunc(patterns, func(pattern string) bool { return glob.Match(strings.ToLower(pattern), o.name) }) {
			fields = append(fields, core.Field{Name: o.name, Value: o.get()})
		}
	}
	writeFields(&s.out, fields)
}

func setGlobals(g *store.Globals, args []string) error {
	table := options(g)
	seen := map[int]bool{}
	for ; len(args) > 0; args = args[2:] {
		i := slices.IndexFunc(table, func(o option) bool { return strings.EqualFold(o.name, args[0]) })
		var problem string
		switch {
		case i < 0:
			problem = fmt.Sprintf("Invalid argument '%s' to SENTINEL CONFIG SET", args[0])
		case seen[i]:
			problem = fmt.Sprintf("Duplicate argument '%s' to SENTINEL CONFIG SET", args[0])
		case len(args) < 2:
			problem = fmt.Sprintf("Missing argument '%s' value", args[0])
		case !table[i].set(args[1]):
			problem = fmt.Sprintf("Invalid value '%s' to SENTINEL CONFIG SET '%s'", args[1], args[0])
		}
		if problem != "" {
			return core.ReplyError("ERR " + problem)
		}
		seen[i] = true
	}
	return nil
}
