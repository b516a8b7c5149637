package scripting

import (
	"bytes"
	"errors"
	"time"

	"picket/internal/resp"
	"picket/internal/slots"
	"picket/server/internal/command"
	"picket/server/internal/script"
)

const (
	errBusy         = "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
	errBusyFunction = "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
	// yieldEvery is how often a busy script lets other clients be answered.
	yieldEvery = time.Millisecond
)

var errAbandoned = errors.New("ERR The script was stopped by a shutdown")

// run is the script in progress, and its script.Host.
type run struct {
	// script is nil between runs.
	script               *script.Script
	isFunction, readOnly bool

	owner *Scripts
	// args are those of the command that started it.
	args              [][]byte
	reply             resp.Writer
	replaying, killed bool
	// yielded is the time it had taken when it last let clients in.
	yielded time.Duration
	// failure is the last error that one of its commands gave, without the line end.
	failure string
}

func (s *Scripts) runScript(c *command.Call, next run, numKeys int) {
	r, found := &s.run, next.script
	flags := applyDeclared(0, found.Flags)
	switch {
	case found.Flags.Has(script.NoCluster) && c.ClusterRefuses("ERR Can not run script on cluster, 'no-cluster' flag is set."):
		return
	case !found.Declared:
		flags = 0
	case next.readOnly && flags.Has(command.Write):
		c.Out.Error("ERR Can not execute a script with write flag using *_ro command.")
		return
	}
	if !c.Replaying() {
		if refusal := s.host.StartRefusal(flags); refusal != "" {
			c.Out.Error(refusal)
			return
		}
	}
	next.owner, next.args, next.reply, next.replaying = s, c.Args, r.reply, c.Replaying()
	*r, s.Conduct = next, Conduct{Declared: found.Declared, ReadOnly: next.readOnly || found.Flags.Has(script.NoWrites)}
	if s.Conduct.OneSlot = found.Declared && !found.Flags.Has(script.AllowCrossSlotKeys); s.Conduct.OneSlot && numKeys > 0 && c.Limits.Cluster {
		s.Conduct.Slot, s.Conduct.HasSlot = slots.Of(c.Args[3]), true
	}
	c.InScript = true
	found.Run(r, c.Out, c.Args[3:], numKeys)
	c.InScript, r.script, r.args = false, nil, nil
	if cap(r.reply.Buf) > command.MaxKeptBuffer {
		r.reply.Buf = nil
	}
}

func (r *run) Call(args [][]byte, resp3 bool) []byte {
	r.reply.Buf, r.reply.RESP3 = r.reply.Buf[:0], resp3
	r.owner.host.Call(args, &r.reply)
	if reply := r.reply.Buf; len(reply) > 0 && reply[0] == '-' {
		r.failure = string(reply[:len(reply)-len("\r\n")])
	}
	return r.reply.Buf
}

func (r *run) Permits(args [][]byte) (known, permitted bool) { return r.owner.host.Permits(args) }

func (r *run) Yield(elapsed time.Duration) error {
	s := r.owner
	if s.BusyAfter <= 0 || elapsed < s.BusyAfter || elapsed < r.yielded+yieldEvery || r.replaying {
		return nil
	}
	if r.yielded == 0 {
		s.logger.Warn().Str("script", r.script.Name).Stringer("elapsed", elapsed).Msg("A script is slow: other clients get BUSY until it ends")
	}
	r.yielded = elapsed
	switch {
	case !s.host.Yield():
		return errAbandoned
	case r.killed:
		return script.ErrKilled
	}
	return nil
}

// PassesOn reports, once, whether the script that has just ended failed with the error of one of its commands.
func (s *Scripts) PassesOn(reply []byte) bool {
	failure := s.run.failure
	s.run.failure = ""
	return failure != "" && bytes.HasPrefix(reply, []byte(failure))
}

// BusyRefusal is the error for other clients while a script is slow.
func (s *Scripts) BusyRefusal() string {
	if s.run.isFunction {
		return errBusyFunction
	}
	return errBusy
}

func (s *Scripts) killScript(c *command.Call, function bool) {
	switch r := &s.run; {
	case r.script == nil:
		c.Out.Error("NOTBUSY No scripts in execution right now.")
	case s.Conduct.Wrote:
		c.Out.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
			"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
	case r.isFunction != function:
		c.Out.Error(s.BusyRefusal())
	default:
		s.logger.Warn().Str("script", r.script.Name).Msg("Killing a script at a client's request")
		r.killed = true
		c.Out.OK()
	}
}
