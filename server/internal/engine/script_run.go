package engine

import (
	"bytes"
	"errors"
	"time"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/script"
)

const (
	errBusyFunction = "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
	// yieldEvery is how often a busy script lets other clients be answered.
	yieldEvery = time.Millisecond
)

var errScriptAbandoned = errors.New("ERR The script was stopped by a shutdown")

// scriptRun is the script in progress, and its script.Host.
type scriptRun struct {
	// script is nil between runs.
	script               *script.Script
	isFunction, readOnly bool

	engine  *Engine
	session *session
	// args are those of the command that started it.
	args  [][]byte
	reply resp.Writer
	// Once it has written, nothing may stop it halfway.
	wrote, killed bool
	// yielded is the time it had taken when it last let clients in.
	yielded time.Duration
	// failure is the last error that one of its commands gave, without the line end.
	failure string
}

func (e *Engine) runScript(c *command.Call, run scriptRun, numKeys int) {
	r, s := &e.scripts.run, e.current
	run.engine, run.session, run.args, run.reply = e, s, c.Args, r.reply
	if refusal := run.startRefusal(); refusal != "" {
		c.Out.Error(refusal)
		return
	}
	*r = run
	r.readOnly = r.readOnly || r.script.Flags.Has(script.NoWrites)
	db, depth := s.db, e.depth
	c.InScript = true
	r.script.Run(r, c.Out, c.Args[3:], numKeys)
	// The interpreter turns even a handler's panic into an error, which would leave its Call open.
	c.InScript, e.depth = false, depth
	s.db, r.script, r.session, r.args = db, nil, nil, nil
	if cap(r.reply.Buf) > command.MaxKeptBuffer {
		r.reply.Buf = nil
	}
}

// startRefusal repeats some of screen's checks, which in a transaction may have seen another script or none.
func (r *scriptRun) startRefusal() string {
	e, flags := r.engine, r.script.Flags
	declaresWrites := r.script.Declared && !flags.Has(script.NoWrites)
	switch {
	case declaresWrites && r.readOnly:
		return "ERR Can not execute a script with write flag using *_ro command."
	case r.session.origin != fromClient:
		return ""
	case declaresWrites && !flags.Has(script.AllowOOM) && e.scripts.outOfMemory:
		return errOOM
	case !flags.Has(script.AllowStale) && e.refusesStaleReads():
		return errStale
	}
	return ""
}

func (r *scriptRun) Call(args [][]byte, resp3 bool) []byte {
	e, cmd := r.engine, r.engine.commands.lookup(args)
	r.reply.Buf, r.reply.RESP3 = r.reply.Buf[:0], resp3
	if refusal := r.callRefusal(cmd, args); refusal != "" {
		if cmd != nil {
			cmd.stats.rejected++
		}
		e.stats.countError([]byte(refusal))
		r.reply.Error(refusal)
	} else {
		r.wrote = r.wrote || cmd.Flags.Has(command.Write)
		e.invoke(r.session, cmd, args, &r.reply)
	}
	if reply := r.reply.Buf; len(reply) > 0 && reply[0] == '-' {
		r.failure = string(reply[:len(reply)-len("\r\n")])
	}
	return r.reply.Buf
}

// passesOn reports whether the script that has just ended failed with the error of one of its commands, which has been counted.
func (r *scriptRun) passesOn(reply []byte) bool {
	return r.failure != "" && bytes.HasPrefix(reply, []byte(r.failure))
}

func (r *scriptRun) callRefusal(cmd *entry, args [][]byte) string {
	e := r.engine
	switch {
	case cmd == nil:
		return "ERR Unknown Redis command called from script"
	case !cmd.accepts(len(args)):
		return "ERR Wrong number of args calling Redis command from script"
	case cmd.Flags.Has(command.NoScript):
		return "ERR This Redis command is not allowed from script"
	case r.session.origin != fromClient:
		return ""
	case !cmd.Flags.Has(command.Stale) && e.refusesStaleReads():
		return "ERR Can not execute the command on a stale replica"
	}
	if refusal := e.accessRefusal(r.session, cmd, args); refusal != "" {
		return refusal
	}
	if r.readOnly && cmd.Flags.Has(command.Write|command.MayReplicate) {
		return "ERR Write commands are not allowed from read-only scripts."
	}
	if r.wrote || !cmd.Flags.Has(command.Write) {
		return ""
	}
	if refusal := e.writeRefusal(); refusal != "" {
		return refusal
	}
	if cmd.Flags.Has(command.DenyOOM) && !r.script.Declared && e.scripts.outOfMemory {
		return errOOM
	}
	return ""
}

func (r *scriptRun) Permits(args [][]byte) (known, permitted bool) {
	cmd := r.engine.commands.lookup(args)
	if cmd == nil || !cmd.accepts(len(args)) {
		return false, false
	}
	return true, r.engine.accessDenial(r.session, cmd, args) == nil
}

func (r *scriptRun) Yield(elapsed time.Duration) error {
	e := r.engine
	threshold := e.cfg.BusyReplyThreshold
	if threshold <= 0 || elapsed < threshold || elapsed < r.yielded+yieldEvery || r.session.origin != fromClient {
		return nil
	}
	if r.yielded == 0 {
		e.logger.Warn().Str("script", r.script.Name).Stringer("elapsed", elapsed).Msg("A script is slow: other clients get BUSY until it ends")
	}
	r.yielded = elapsed
	e.yieldToClients()
	switch {
	case e.ctx.Err() != nil:
		e.abandonScript()
		return errScriptAbandoned
	case r.killed:
		return script.ErrKilled
	}
	return nil
}

// abandonScript makes sure that no client, replica or file sees half of a script.
func (e *Engine) abandonScript() {
	e.journal.Abandon()
	for s := range e.sessions.all {
		s.close()
	}
}

// busyRefusal is the error for other clients while a script is slow.
func (e *Engine) busyRefusal() string {
	if e.scripts.run.isFunction {
		return errBusyFunction
	}
	return errBusy
}

func (e *Engine) killScript(c *command.Call, function bool) {
	switch r := &e.scripts.run; {
	case r.script == nil:
		c.Out.Error("NOTBUSY No scripts in execution right now.")
	case r.wrote:
		c.Out.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
			"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
	case r.isFunction != function:
		c.Out.Error(e.busyRefusal())
	default:
		e.logger.Warn().Str("script", r.script.Name).Msg("Killing a script at a client's request")
		r.killed = true
		c.Out.OK()
	}
}
