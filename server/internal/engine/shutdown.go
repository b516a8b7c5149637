package engine

import (
	"errors"
	"time"

	"picket/internal/background"
	"picket/internal/config"
	"picket/internal/daemon"
	"picket/server/internal/command"
)

const (
	errShutdown = "ERR Errors trying to SHUTDOWN. Check logs."
	// shutdownPoll is how often a shutdown looks at what it waits for.
	shutdownPoll = 2 * time.Millisecond
	// flushLimit is how long clients get to collect their last replies.
	flushLimit = 200 * time.Millisecond
	// signalRetry is the wait before a signal's shutdown, which could not save, is tried again.
	signalRetry = 5 * time.Second
)

// shutdown is one attempt to stop in good order.
type shutdown struct {
	flags config.ShutdownFlags
	// askers are the clients that sent SHUTDOWN.
	askers []*session
	// saving is true once it is too late to abort.
	saving   bool
	bySignal bool
}

func (e *Engine) shutdownCommand(c *command.Call) {
	var flags config.ShutdownFlags
	abort := false
	options := map[string]*bool{"NOSAVE": &flags.NoSave, "SAVE": &flags.Save, "NOW": &flags.Now, "FORCE": &flags.Force, "ABORT": &abort}
	for _, arg := range c.Args[1:] {
		option := options[upper(arg)]
		if option == nil {
			c.Out.Error(command.ErrSyntax)
			return
		}
		*option = true
	}
	switch {
	case flags.Save && flags.NoSave || abort && flags != config.ShutdownFlags{}:
		c.Out.Error(command.ErrSyntax)
	case abort && (e.stopping == nil || e.stopping.saving):
		c.Out.Error("ERR No shutdown in progress.")
	case abort:
		e.cancelShutdown(errors.New("it was aborted"))
		c.Out.OK()
	case e.busy && !flags.NoSave:
		c.Out.Error(e.scripts.BusyRefusal())
	case e.busy || e.loading:
		e.stop()
	default:
		e.beginShutdown(flags)
		e.stopping.askers = append(e.stopping.askers, e.current)
		e.startWait(&wait{}, 0)
	}
}

// shutdownOnSignal runs without the lock.
func (e *Engine) shutdownOnSignal(cause error) {
	e.lock()
	defer e.unlock()
	flags := e.cfg.ShutdownOnSigterm
	if errors.Is(cause, daemon.ErrInterrupted) {
		flags = e.cfg.ShutdownOnSigint
	}
	e.shutdownUntilDone(flags)
}

func (e *Engine) shutdownUntilDone(flags config.ShutdownFlags) {
	if e.loading || e.ctx.Err() != nil {
		e.stop()
		return
	}
	e.beginShutdown(flags)
	e.stopping.bySignal = true
}

func (e *Engine) beginShutdown(flags config.ShutdownFlags) {
	if e.stopping != nil {
		e.stopping.flags = flags
		return
	}
	e.logger.Info().Msg("Shutting down")
	attempt := &shutdown{flags: flags}
	e.stopping = attempt
	if !flags.Now {
		e.repl.Leave()
	}
	e.spawn(func() { e.runShutdown(attempt) })
}

// runShutdown runs without the lock.
func (e *Engine) runShutdown(attempt *shutdown) {
	// until polls done, under the lock, and returns false if the attempt has ended meanwhile.
	until := func(done func() bool) bool {
		for {
			e.lock()
			live := e.stopping == attempt
			finished := live && done()
			e.unlock()
			if finished || !live || !background.Sleep(e.ctx, shutdownPoll) {
				return finished
			}
		}
	}
	var deadline time.Duration
	var flags config.ShutdownFlags
	handedOver := func() bool {
		if !attempt.flags.Now && !e.repl.Guard.MayStop(e.clock.now) {
			return false
		}
		e.repl.AskForAcks()
		e.setPause(pausedForShutdown, writesPaused)
		deadline = e.clock.now + e.cfg.ShutdownTimeout
		return true
	}
	replicated := func() bool {
		lagging := e.repl.HasLaggingReplica()
		if lagging && !attempt.flags.Now && e.clock.now < deadline {
			return false
		}
		if lagging {
			e.logger.Warn().Msg("Stopping while a replica lags")
		}
		attempt.saving, flags = true, attempt.flags
		return true
	}
	if !until(handedOver) || !until(replicated) {
		return
	}
	err := e.disk.SaveForShutdown(flags)

	e.lock()
	if err != nil && !flags.Force {
		e.cancelShutdown(err)
	} else if e.stopping == attempt {
		e.repl.AbandonReplies() // after a bare close, clients would send their writes again
		e.sendOffProxies()
	}
	deadline = e.clock.now + flushLimit
	e.unlock()
	if until(func() bool { return e.clock.now > deadline || !e.owesReplies() }) {
		e.logger.Info().Msg("Stopped")
		e.stop()
	}
}

func (e *Engine) owesReplies() bool {
	for s := range e.sessions.all {
		if s.Pending() > 0 {
			return true
		}
	}
	return false
}

func (e *Engine) cancelShutdown(cause error) {
	attempt := e.stopping
	e.stopping = nil
	e.logger.Error().Err(cause).Msg("The shutdown has failed; the node goes on serving")
	for _, s := range attempt.askers {
		if s.wait != nil {
			e.failWait(s, errShutdown)
		}
	}
	e.setPause(pausedForShutdown, notPaused)
	e.repl.Guard.Stay(e.clock.now)
	if attempt.bySignal && attempt.saving {
		e.after(signalRetry, func() { e.shutdownUntilDone(attempt.flags) })
	}
}
