package engine

import (
	"cmp"
	"math"
	"slices"

	"picket/internal/config"
	"picket/internal/conncmd"
	"picket/internal/gate"
	"picket/server/internal/command"
	"picket/server/internal/links"
)

const (
	// sessionBase is about what a session and its transport take with no buffers.
	sessionBase = 1024
	// keyOverhead is about what a watched or awaited key takes beside its name.
	keyOverhead = 160
	// smallOutput is less than any limit worth enforcing after every reply. The cron checks the rest.
	smallOutput = 16 << 10
	// guestInput and guestOutput bound what is held for a client that has not logged in.
	guestInput  = command.MaxKeptBuffer
	guestOutput = 64 << 10
)

// Memory is CLIENT LIST's tot-mem: all that would be freed with the session.
func (s *session) Memory() int {
	n := sessionBase + len(s.Name) + len(s.LibName) + len(s.LibVersion) + s.unread + s.Pending() + len(s.deferred) +
		s.txn.memory() + s.watched.NameBytes() + s.watched.Len()*keyOverhead + s.subs.Memory() + s.cache.Memory()
	if s.wait != nil {
		for _, arg := range s.wait.args {
			n += 2*len(arg) + keyOverhead // in the command, and in the key's queue
		}
	}
	return n
}

// recount brings the session's part of sessionSet.memory up to date.
func (s *session) recount() {
	now := 0
	if s.origin == fromClient && !s.closed && !s.cutOff && !s.isReplica() {
		now = s.Memory()
	}
	s.engine.sessions.memory += now - s.counted
	s.counted = now
}

// checkLimits follows each batch of a session's commands.
func (s *session) checkLimits() {
	if s.origin != fromClient {
		return
	}
	e := s.engine
	s.checkInputLimit()
	// The errors so far are sent, since they tell a client that does read what is wrong.
	if s.line.Parser.Guest && s.Pending() > guestOutput && e.mustAuthenticate(s) {
		e.stats.OutputLimitDisconnections++
		e.logger.Debug().Str("client", s.Addr).Msg("Closing a client that sends many commands without logging in")
		s.CloseAfterReply()
	}
	if s.mayGrow(); len(e.sessions.dropped) > 0 && !e.busy {
		e.closeDropped()
	}
}

func (s *session) checkInputLimit() {
	e, limit := s.engine, s.engine.cfg.ClientQueryBufferLimit
	if s.line.Parser.Guest {
		limit = min(limit, guestInput)
	}
	size := int64(s.unread + s.txn.memory())
	if size <= limit {
		return
	}
	e.stats.InputLimitDisconnections++
	e.logger.Warn().Str("client", s.Addr).Str("name", s.Name).Int64("bytes", size).Msg("Closing a client that is over client-query-buffer-limit")
	s.Writer().Error("ERR the request is larger than client-query-buffer-limit")
	s.finishReply(gate.Free)
	s.CloseAfterReply()
}

func (s *session) checkOutputLimit() {
	if s.Pending() > smallOutput {
		s.enforceOutputLimit()
		s.mayGrow()
	}
}

func (s *session) outputLimit() config.OutputBufferLimit {
	cfg := s.engine.cfg
	switch {
	case s.isReplica():
		// A partial resync may queue the whole backlog at once.
		limit := cfg.ClientOutputBufferLimit.Replica
		if limit.Hard > 0 {
			limit.Hard = max(limit.Hard, cfg.ReplBacklogSize+2*links.TransferWindow)
		}
		return limit
	case s.subs.Any():
		return cfg.ClientOutputBufferLimit.Pubsub
	}
	return cfg.ClientOutputBufferLimit.Normal
}

func (s *session) enforceOutputLimit() {
	e, size, limit := s.engine, int64(s.Pending()), s.outputLimit()
	switch {
	case limit.Soft == 0 || size < limit.Soft:
		s.overSoftLimit = 0
	case s.overSoftLimit == 0:
		s.overSoftLimit = e.clock.now
	}
	overSoft := s.overSoftLimit != 0 && e.clock.now-s.overSoftLimit > limit.SoftTime
	if !s.closing && (overSoft || limit.Hard > 0 && size >= limit.Hard) {
		s.overflow(size)
	}
}

// Allow is resp.Limit. It applies the hard output limit and maxmemory-clients while a reply
// or a message is being written. The command runs to its end all the same, and its client is closed.
func (s *session) Allow(need int) int {
	byOutput, byMemory := math.MaxInt, math.MaxInt
	if hard := s.outputLimit().Hard; hard > 0 {
		byOutput = int(min(hard, math.MaxInt)) - s.sending
	}
	if limit := s.engine.clientMemoryLimit(); limit > 0 && s.evictable() {
		byMemory = limit - (s.Memory() - len(s.Out.Buf))
	}
	switch {
	case s.cutOff:
		return 0
	case s.discardsOutput():
	case need > byOutput:
		s.overflow(int64(need + s.sending))
	case need > byMemory:
		s.evict()
	}
	return min(byOutput, byMemory)
}

// discardsOutput reports whether all that the running command writes to the session is a muted reply, in which a gap does no harm.
func (s *session) discardsOutput() bool {
	return s.replies != conncmd.RepliesOn && s == s.engine.current && s.lastCommand != nil && !s.lastCommand.Flags.Has(command.RunsQueue|command.WhileSubscribed) &&
		s.cache.State == nil && !s.subs.Any() && !s.monitor
}

func (s *session) overflow(size int64) {
	s.engine.stats.OutputLimitDisconnections++
	s.engine.logger.Warn().Str("client", s.Addr).Str("name", s.Name).Int64("bytes", size).Msg("Closing a client that is over client-output-buffer-limit")
	s.cut()
}

func (s *session) evict() {
	s.engine.stats.EvictedClients++
	s.engine.logger.Warn().Str("client", s.Addr).Str("name", s.Name).Int("bytes", s.Memory()).Msg("Closing a client to stay within maxmemory-clients")
	s.cut()
}

func (s *session) cut() {
	s.cutOff = true
	s.recount()
	s.drop()
}

// clientMemoryLimit is maxmemory-clients in bytes, or 0.
func (e *Engine) clientMemoryLimit() int {
	return int(min(e.cfg.MaxmemoryClients.Of(e.cfg.Maxmemory), math.MaxInt))
}

func (s *session) evictable() bool {
	return s.origin == fromClient && !s.isReplica() && !s.noEvict && !s.cutOff
}

// mayGrow applies maxmemory-clients after the session's memory has changed, and reports whether it is
// still open. A command that adds to that memory for each of its arguments asks as it goes.
func (s *session) mayGrow() bool {
	e := s.engine
	if e.cfg.MaxmemoryClients == (config.SizeOrPercent{}) {
		return !s.cutOff
	}
	// Looking for a client to close means sorting them all, so a look that was in vain is not soon repeated.
	if s.recount(); s.counted > smallOutput && e.sessions.memory > e.sessions.unevictable+e.sessions.unevictable/8 {
		e.evictClients()
	}
	return !s.cutOff
}

// evictClients closes the largest clients, at the end of the unit, until the rest fit in maxmemory-clients.
func (e *Engine) evictClients() {
	set, limit := &e.sessions, e.clientMemoryLimit()
	if set.unevictable = 0; limit == 0 || set.memory <= limit {
		return
	}
	var large []*session
	for s := range set.all {
		if s.recount(); s.evictable() && s.counted > 2*sessionBase {
			large = append(large, s)
		}
	}
	slices.SortFunc(large, func(a, b *session) int { return cmp.Or(cmp.Compare(b.counted, a.counted), cmp.Compare(a.id, b.id)) })
	for i := 0; i < len(large) && set.memory > limit; i++ {
		large[i].evict()
	}
	if set.memory > limit {
		set.unevictable = set.memory
	}
}
