package engine

import (
	"errors"

	"picket/internal/bulk"
	"picket/internal/gate"
	"picket/internal/resp"
	"picket/server/internal/keyspace"
	"picket/server/internal/transport"
)

// batchSize bounds the commands run under one taking of the lock.
const batchSize = keyspace.WarmBatch

type request struct {
	args [][]byte
	cmd  *entry
	// end is where the request ends in the parsed bytes.
	end int
}

// worker is the scratch space of one goroutine that feeds sessions.
type worker struct {
	requests []request
	args     [][]byte
	keys     [][]byte
	// lastName and lastEntry remember a look-up, since a pipeline often repeats a command.
	lastName  []byte
	lastEntry *entry
}

// parse cuts a batch from data, without the lock. An error comes after the requests that are returned.
func (w *worker) parse(s *session, data []byte) (consumed int, err error) {
	clear(w.args) // they would keep an earlier, perhaps huge, buffer alive
	if cap(w.args) > 1<<12 {
		w.args = nil
	}
	clear(w.requests)
	clear(w.keys)
	w.requests, w.args, w.keys = w.requests[:0], w.args[:0], w.keys[:0]
	limit := batchSize
	if s.line.Parser.Guest { // the limits may change with each command
		limit = 1
	}
	for len(w.requests) < limit {
		first, size := len(w.args), 0
		if w.args, size, err = s.line.Parser.Parse(data[consumed:], w.args); size == 0 {
			break
		}
		consumed += size
		args := w.args[first:len(w.args):len(w.args)]
		if len(args) == 0 {
			continue
		}
		cmd := w.lookup(s, args)
		w.requests = append(w.requests, request{args, cmd, consumed})
		if n := len(w.keys); cmd != nil && cmd.keyed && len(args) > 1 && (n == 0 || string(w.keys[n-1]) != string(args[1])) {
			w.keys = append(w.keys, args[1])
		}
	}
	return consumed, err
}

func (w *worker) lookup(s *session, args [][]byte) *entry {
	if w.lastEntry == nil || string(args[0]) != string(w.lastName) {
		table := s.engine.commands
		switch cmd := find(table.byName, args[0]); {
		case cmd == nil && s.origin != fromClient:
			return table.lookupLogged(args)
		case cmd == nil && s.knowsSecret:
			return find(table.locked, args[0])
		case cmd == nil:
			return nil
		case cmd.unlocks: // not remembered, since that would hide the next session's use of it
			s.knowsSecret = true
			return cmd
		default:
			w.lastEntry, w.lastName = cmd, append(w.lastName[:0], args[0]...)
		}
	}
	return w.lastEntry.resolve(args)
}

// Feed runs requests until the session blocks or the bytes run out. It takes the lock for each batch.
func (w *worker) Feed(to transport.Session, data []byte, arrived int) {
	s := to.(*session)
	for fed := false; !fed; fed = len(data) == 0 {
		var unread []byte
		unread, data = s.line.Join(data)
		for more := true; more; arrived = 0 {
			consumed, err := w.parse(s, unread)
			consumed, more = s.runBatch(w, unread, consumed, arrived, err)
			unread = unread[consumed:]
		}
		s.line.Keep(unread)
	}
}

// offer lets the keyspace, the journal and the replicas hold the buffer that the running requests lie in. nil ends that.
func (e *Engine) offer(arrival *bulk.Buffer) {
	e.keys.Arrival = arrival
	e.journal.Borrow(arrival, &e.disk)
}

// runBatch runs what parse found, and returns the bytes that are done with and whether to parse more.
func (s *session) runBatch(w *worker, data []byte, parsed, arrived int, parseErr error) (consumed int, more bool) {
	e := s.engine
	if s.origin == fromClient {
		e.mu.Lock()
		e.readClock()
	} else {
		e.lock()
	}
	defer e.mu.Unlock()
	e.stats.BytesIn += int64(arrived)
	if arrived > 0 {
		e.stats.Reads++
		s.lastUsed = e.clock.now
	}
	if len(w.keys) > 1 && !e.loading {
		e.keys.DB(s.db).Warm(w.keys)
	}
	if arrival := s.line.Arrival(); arrival != nil && len(w.requests) > 0 && !e.loading && !e.busy {
		e.offer(arrival)
		defer e.offer(nil)
	}
	ran := 0
	for _, r := range w.requests {
		if s.closing || s.wait != nil || !e.process(s, r.cmd, r.args) {
			break
		}
		if s.origin == fromPrimary {
			e.forward(s, r.cmd, data[consumed:r.end])
		}
		consumed = r.end
		ran++
	}
	if s.origin == fromPrimary && !s.closed {
		e.repl.Upstream().Arrived()
	}
	stopped := ran < len(w.requests) || s.wait != nil
	switch {
	case s.closing:
		s.quit = s.quit && consumed == len(data)
		return len(data), false
	case ran < len(w.requests):
		s.line.Parser.Reset()
	case s.origin == fromPrimary: // blank lines count toward the offset, with the next command
	default:
		consumed = parsed
	}
	if parseErr != nil && !stopped {
		s.protocolError(parseErr)
		return len(data), false
	}
	s.unread = len(data) - consumed
	s.checkLimits()
	s.noteProgress()
	more = !stopped && s.unread > 0 && (ran == batchSize || s.line.Parser.Guest && ran > 0)
	if s.setParserLimits(); s.inputEnded && !more {
		s.InputEnded()
	}
	return consumed, more
}

func (s *session) protocolError(err error) {
	e := s.engine
	event := e.logger.Debug()
	if s.origin == fromPrimary {
		event = e.logger.Error()
	}
	event.Str("client", s.Addr).Err(err).Msg("Closing a connection after malformed input")
	var malformed resp.ProtocolError
	if s.origin != fromClient || s.isReplica() || !errors.As(err, &malformed) {
		s.close()
		return
	}
	s.Writer().Error("ERR " + malformed.Error())
	e.stats.CountError([]byte("ERR"))
	s.finishReply(gate.Free)
	s.CloseAfterReply()
}
