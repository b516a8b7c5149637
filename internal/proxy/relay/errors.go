package relay

import (
	"bytes"

	"picket/internal/proxy/frames"
)

// The session's own errors. They avoid every word on which a client library would send a pipeline again.
var (
	errUncertain = frames.Error("UNCERTAIN The primary was lost before it answered, so this command may or may not have run")
	errOvertaken = frames.Error("ABORTED The primary changed, and this command had no effect. It was not sent again, as a later one may have run")
	errNoPrimary = frames.Error("ABORTED The proxy found no primary in time, and this command was not run")
	errStateLost = frames.Error("ABORTED The primary changed and this connection could not be moved, so this command was not run")
	errSilences  = frames.Error("ABORTED The primary keeps closing the connection, and this command had no effect")
	errStopping  = frames.Error("ABORTED The proxy is stopping, and this command was not run")
	errDismissed = frames.Error("ABORTED The proxy cannot go on with this connection, and this command was not run")

	errUnsupported   = frames.Error("ERR This command cannot be sent through picket proxy")
	errInTransaction = frames.Error("ERR This command cannot be part of a transaction through picket proxy")
)

// isRefusal reports whether a reply says that its command did not run, and that another node or a later try would run it.
// A script chooses its own errors, so for one only the nodes' very words count.
func isRefusal(reply []byte, ofScript bool) bool {
	if reply[0] != '-' {
		return false
	}
	if ofScript {
		return frames.HasPrefix(reply[1:], "READONLY You can't write against a read only replica", "READONLY Can not run script with write flag",
			"MASTERDOWN This node cannot confirm", "MASTERDOWN Link with MASTER is down", "LOADING Redis is loading",
			"ABORTED The primary changed in the middle", "ABORTED This command changed nothing")
	}
	text := bytes.TrimPrefix(reply[1:], []byte("EXECABORT Transaction discarded because of: "))
	return frames.HasPrefix(text, "READONLY ", "MASTERDOWN ", "ABORTED ", "LOADING ", "UNBLOCKED force unblock",
		"ERR WAIT cannot be used with replica", "ERR WAITAOF cannot be used with replica")
}
