package route

import (
	"bytes"
	"fmt"

	"picket/internal/proxy/frames"
)

var (
	ok     = []byte("+OK\r\n")
	queued = []byte("+QUEUED\r\n")

	errUncertain   = frames.Error("UNCERTAIN The connection to a shard ended before it answered, so this command may or may not have run")
	errStreamMoved = frames.Error("UNCERTAIN The stream moved to another shard, and entries may have been missed. With permission for XREVRANGE, the proxy would have followed it")
	errOvertaken   = frames.Error("ABORTED A shard turned this command away, and it had no effect. It was not sent again, as a later one on the same slot may have run")
	errClosing     = frames.Error("ABORTED The proxy has lost this connection's link to a shard, and this command was not run")
	errIncomplete  = frames.Error("ABORTED This command is for every shard, and was not run. The sentinels have yet to reach one, or the proxy may not send them SENTINEL CLUSTER")
	errCrossSlot   = frames.Error("CROSSSLOT Keys in a transaction, and those that it watches, must hash to the same slot. Give them the same {tag}")
	errLongCursor  = frames.Error("ERR A shard's cursor is too large for picket proxy to add the shard to it")

	// errRequeued stands for an error that only the lane has seen. Another try shows it, if it lasts.
	errRequeued = frames.Error("TRYAGAIN A new primary refused a command of the transaction")

	// These are a node's words.
	errNoAuth       = frames.Error("NOAUTH Authentication required.")
	errNoCluster    = frames.Error("ERR This instance has cluster support disabled")
	errSpoiled      = frames.Error("EXECABORT Transaction discarded because of previous errors.")
	errNestedMulti  = frames.Error("ERR MULTI calls can not be nested")
	errWatchInMulti = frames.Error("ERR WATCH inside MULTI is not allowed")
)

func text(failure []byte) []byte { return bytes.TrimSpace(failure[1:]) }

func errorf[T string | []byte](format string, value T) []byte {
	return frames.Error(fmt.Sprintf(format, value))
}

func errUnserved(cause []byte) []byte {
	return errorf("ABORTED The proxy found no shard to serve a slot in time, and this command was not run. The last one said: %s", text(cause))
}

func errPartial(cause []byte) []byte {
	return errorf("UNCERTAIN This command may have run for only some of its keys or shards. One part got: %s", text(cause))
}

func errDiscarded(cause []byte) []byte {
	return errorf("EXECABORT Transaction discarded because of: %s", bytes.TrimPrefix(text(cause), []byte("ERR ")))
}
