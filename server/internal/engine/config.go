package engine

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"picket/internal/background"
	"picket/internal/config"
	"picket/internal/glob"
	"picket/internal/logging"
	"picket/internal/repl"
	"picket/server/internal/command"
	"picket/server/internal/stats"
)

// configState is what CONFIG needs besides the settings themselves.
type configState struct {
	log *logging.Node
	// prepared counts the rewrites that were asked for.
	prepared int64

	// writing is held while the file is written. It guards the turn that last was, and how that went.
	writing sync.Mutex
	written int64
	err     error
}

// openConfig puts the log under loglevel's control. It must come before the logger is handed on.
func (e *Engine) openConfig() error {
	e.config.log, e.logger = logging.NewNode(e.cfg, e.logger)
	return nil
}

func (e *Engine) configCommands() []*command.Spec {
	const admin = command.Admin | command.NoScript | command.Loading | command.Stale
	return command.InGroup("server", command.Container("config", "Shows and changes the settings.",
		&command.Spec{Name: "get", Arity: -3, Flags: admin, Run: e.configGet, Summary: "Returns the directives that match patterns, with their values."},
		&command.Spec{Name: "set", Arity: -4, Flags: admin | command.Errand, Run: e.configSet, Secrets: secretSettings, Summary: "Changes directives, all of them or none."},
		&command.Spec{Name: "rewrite", Arity: 2, Flags: admin, Run: e.configRewrite, Summary: "Writes the settings in force to the configuration file.",
			Differences: "Leaves unchanged lines as they are, and does not write values that came from `PICKET_` variables."},
		&command.Spec{Name: "resetstat", Arity: 2, Flags: admin, Summary: "Zeroes the counters of INFO.", Run: func(c *command.Call) {
			e.stats, e.repl.Syncs = stats.Counters{}, repl.SyncCounts{}
			e.resetCommandStats()
			e.auth.users.ResetStats()
			c.Out.OK()
		}},
	))
}

func (e *Engine) configGet(c *command.Call) {
	var found []config.Setting
	patterns := make([]string, len(c.Args)-2)
	for i, arg := range c.Args[2:] {
		patterns[i] = strings.ToLower(string(arg))
	}
	for _, setting := range e.cfg.Settings() {
		i := slices.IndexFunc(patterns, func(pattern string) bool { return glob.Match(pattern, setting.Name) })
		if i < 0 {
			continue
		}
		if patterns[i] == setting.Name {
			setting.Name = string(c.Args[2+i]) // a plain name comes back as it was spelled
		}
		found = append(found, setting)
	}
	c.Out.Map(len(found))
	for _, setting := range found {
		c.Out.TextField(setting.Name, setting.Value)
	}
}

// configRewrite has its reply wait at the gate, and not its client: sentinels send it inside MULTI.
func (e *Engine) configRewrite(c *command.Call) {
	rewrite, from := e.prepareRewrite(), c.Out.Begin()
	c.Out.OK()
	done := e.holdReply(from)
	e.spawn(func() {
		failure := ""
		if err := rewrite(); errors.Is(err, config.ErrNoFile) {
			failure = "ERR " + err.Error()
		} else if err != nil {
			e.logger.Warn().Err(err).Msg("CONFIG REWRITE failed")
			failure = "ERR Rewriting config file: " + err.Error()
		}
		e.withLock(func() { done(failure) })
	})
}

// rememberRole rewrites the configuration file, if there is one, in the background, after the guard has changed cfg.Replicaof.
func (e *Engine) rememberRole() {
	if e.cfg.File == "" {
		return
	}
	rewrite := e.prepareRewrite()
	e.spawn(func() {
		// Its fsyncs would compete with those that writes are waiting for. A stop ends the wait early.
		const settling = 100 * time.Millisecond
		background.Sleep(e.ctx, settling)
		if err := rewrite(); err != nil {
			e.logger.Info().AnErr("cause", err).Msg("The new role is not in the configuration file; after a restart the sentinels will give it again")
		}
	})
}

// prepareRewrite captures the settings. The function that it returns needs no lock,
// and does nothing if later settings were written first.
func (e *Engine) prepareRewrite() func() error {
	cfg, state := e.cfg.Clone(), &e.config
	cfg.Users = e.auth.users.Declarations()
	state.prepared++
	turn := state.prepared
	return func() error {
		state.writing.Lock()
		defer state.writing.Unlock()
		if turn > state.written {
			state.written, state.err = turn, cfg.Rewrite()
		}
		return state.err
	}
}

func secretSettings(args [][]byte, hide func(from, n int)) {
	for i := 2; i < len(args); i++ {
		if config.IsSecret(string(args[i])) {
			hide(i+1, 1)
		}
	}
}
