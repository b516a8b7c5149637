package main

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"picket/internal/config"
)

// An invocation is a command line in Picket's own terms.
type invocation struct {
	args []string // the subcommand and its arguments
	// asRedis means that the caller believes that it runs Redis or Valkey, and may read the log as theirs.
	asRedis bool
}

type asRedisKey struct{}

func calledAsRedis(ctx context.Context) bool {
	asRedis, _ := ctx.Value(asRedisKey{}).(bool)
	return asRedis
}

// standsFor maps the end of a program's name to the subcommand that does its job.
var standsFor = map[string]string{"-server": "server", "-sentinel": "sentinel", "-check-rdb": "check", "-check-aof": "check"}

// asProgram reads argv as the command line of one of Redis's programs.
func asProgram(argv []string) (call invocation, ok bool) {
	name := filepath.Base(argv[0])
	for ending, subcommand := range standsFor {
		if !strings.HasSuffix(name, ending) {
			continue
		}
		if subcommand == "server" && slices.Contains(argv[1:], "--sentinel") {
			subcommand = "sentinel"
		}
		return invocation{
			args:    append([]string{subcommand}, argv[1:]...),
			asRedis: strings.HasPrefix(name, "redis-") || strings.HasPrefix(name, "valkey-"),
		}, true
	}
	return invocation{}, false
}

// parseInvocation lets the binary stand in for Redis's programs, and for the entry point of Redis's
// image, which takes a program's name, or else a server's file and flags.
func parseInvocation(argv []string) invocation {
	if call, ok := asProgram(argv); ok {
		return call
	}
	args := argv[1:]
	if len(args) == 0 {
		return invocation{args: args}
	}
	if call, ok := asProgram(args); ok && call.asRedis {
		return call
	}
	switch first, sentinel := args[0], slices.Contains(args, "--sentinel"); {
	case first == "-v" || first == "--version":
		return invocation{args: []string{"version"}}
	case sentinel && first == "server":
		return invocation{args: append([]string{"sentinel"}, args[1:]...)}
	case sentinel && !isSubcommand(first): // some subcommands have a --sentinel flag of their own
		return invocation{args: append([]string{"sentinel"}, args...)}
	case config.IsFlag(first) || strings.HasSuffix(first, ".conf"):
		return invocation{args: append([]string{"server"}, args...), asRedis: true}
	}
	return invocation{args: args}
}

func isSubcommand(word string) bool {
	_, _, unknown := newRootCommand().Find([]string{word})
	return unknown == nil && !strings.HasPrefix(word, "-") || strings.HasPrefix(word, cobra.ShellCompRequestCmd)
}
