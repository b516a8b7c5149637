package engine

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"picket/internal/resp"
	"picket/server/internal/command"
)

// invalidateChannel carries invalidations to a RESP2 client that they are redirected to.
const invalidateChannel = "__redis__:invalidate"

// clientCache is a session's CLIENT TRACKING state.
type clientCache struct {
	redirect                 int64
	broadcast, optIn, optOut bool
	noLoop, redirectBroken   bool
	prefixes                 []string
	// prefixMemory estimates what the prefixes take.
	prefixMemory int
	// exception is CLIENT CACHING, which lasts for one command or transaction.
	exception bool
}

func (c *clientCache) commandDone(s *session) {
	// CLIENT CACHING is about the next command that is not CLIENT.
	if s.txn == nil && (s.lastCommand == nil || s.lastCommand.root().name != "client") {
		c.exception = false
	}
}

// tracking knows which clients may have cached which keys, in any database.
type tracking struct {
	clients int
	// readers holds client ids, which outlive their sessions harmlessly.
	readers         map[string]map[int64]struct{}
	prefixes        map[string]*trackedPrefix
	changedPrefixes []*trackedPrefix
	keyRefs         []command.KeyRef
	// items counts the ids in readers, and keyBytes the length of its keys.
	items, keyBytes int
}

// About what the maps take for a key, for each of its readers, and for a prefix.
const (
	trackedKeyOverhead = 200
	readerOverhead     = 16
	prefixOverhead     = 128
)

// memory estimates the size of readers. Prefixes count toward their clients.
func (t *tracking) memory() int {
	return t.keyBytes + len(t.readers)*trackedKeyOverhead + t.items*readerOverhead
}

func (t *tracking) forgetReaders() {
	t.readers, t.items, t.keyBytes = map[string]map[int64]struct{}{}, 0, 0
}

type trackedPrefix struct {
	clients []*session
	// changed maps the keys changed in this unit to who changed them.
	changed map[string]*session
}

func (e *Engine) rememberKeys(s *session, cmd *entry, args [][]byte) {
	c, t := s.cache, &e.tracking
	if c.broadcast || c.optIn && !c.exception || c.optOut && c.exception {
		return
	}
	t.keyRefs = cmd.AppendKeys(t.keyRefs[:0], args)
	for _, ref := range t.keyRefs {
		ids := t.readers[string(args[ref.Index])]
		if ids == nil {
			ids = map[int64]struct{}{}
			t.readers[string(args[ref.Index])] = ids
			t.keyBytes += len(args[ref.Index])
		}
		before := len(ids)
		ids[s.id] = struct{}{}
		t.items += len(ids) - before
	}
}

func (e *Engine) invalidate(key []byte) {
	t := &e.tracking
	for prefix, p := range t.prefixes {
		if len(key) < len(prefix) || string(key[:len(prefix)]) != prefix {
			continue
		}
		if p.changed == nil {
			p.changed = map[string]*session{}
			t.changedPrefixes = append(t.changedPrefixes, p)
		}
		p.changed[string(key)] = e.current
	}
	if t.readers[string(key)] != nil {
		e.invalidateReaders(string(key))
	}
}

func (e *Engine) invalidateReaders(key string) {
	t := &e.tracking
	for id := range t.readers[key] {
		if s := e.sessions.byID[id]; s != nil && s.cache != nil && !s.cache.broadcast && (!s.cache.noLoop || s != e.current) {
			e.sendInvalidation(s, []string{key})
		}
	}
	t.items, t.keyBytes = t.items-len(t.readers[key]), t.keyBytes-len(key)
	delete(t.readers, key)
}

func (e *Engine) broadcastInvalidations() {
	for _, p := range e.tracking.changedPrefixes {
		all := slices.Sorted(maps.Keys(p.changed))
		for _, s := range p.clients {
			keys := all
			if s.cache.noLoop {
				keys = slices.DeleteFunc(slices.Clone(all), func(key string) bool { return p.changed[key] == s })
			}
			if len(keys) > 0 {
				e.sendInvalidation(s, keys)
			}
		}
		p.changed = nil
	}
	e.tracking.changedPrefixes = nil
}

// invalidateAll tells every caching client to forget everything.
func (e *Engine) invalidateAll() {
	if e.tracking.clients == 0 {
		return
	}
	for s := range e.sessions.all {
		if s.cache != nil {
			e.sendInvalidation(s, nil)
		}
	}
	e.tracking.forgetReaders()
}

// sendInvalidation tells s of changed keys; nil means all keys.
func (e *Engine) sendInvalidation(s *session, keys []string) {
	to := s
	if id := s.cache.redirect; id != 0 {
		if to = e.sessions.find(id); to == nil {
			s.cache.redirectBroken = true
			if s.Out.RESP3 {
				s.push(func(w *resp.Writer) {
					w.Push(2)
					w.BulkString("tracking-redir-broken")
					w.Int(id)
				})
			}
			return
		}
	}
	if !to.Out.RESP3 && (s.cache.redirect == 0 || !to.subs.Any()) {
		return // RESP2 has no way to say it on this connection
	}
	to.push(func(w *resp.Writer) {
		if w.RESP3 {
			w.Push(2)
			w.BulkString("invalidate")
		} else {
			w.Array(3)
			w.BulkString("message")
			w.BulkString(invalidateChannel)
		}
		if keys == nil {
			w.Null()
		} else {
			w.Strings(keys...)
		}
	})
}

// trimTracking keeps to tracking-table-max-keys, by invalidating keys that have not changed.
func (e *Engine) trimTracking() {
	const perTick = 10_000
	excess := min(len(e.tracking.readers)-e.cfg.TrackingTableMaxKeys, perTick)
	for key := range e.tracking.readers {
		if excess--; excess < 0 || e.cfg.TrackingTableMaxKeys == 0 {
			return
		}
		e.invalidateReaders(key)
	}
}

func (e *Engine) stopTracking(s *session) {
	if s.cache == nil {
		return
	}
	t := &e.tracking
	for _, prefix := range s.cache.prefixes {
		p := t.prefixes[prefix]
		if p.clients = without(p.clients, s); len(p.clients) == 0 {
			delete(t.prefixes, prefix)
		}
	}
	s.cache = nil
	if t.clients--; t.clients == 0 {
		t.forgetReaders()
	}
}

func (e *Engine) clientTracking(c *command.Call) {
	want, refusal := e.parseTracking(c.Args[3:])
	switch {
	case refusal != "":
	case command.Is(c.Args[2], "ON"):
		if refusal = want.conflict(e.current.cache); refusal == "" {
			e.startTracking(e.current, want)
		}
	case command.Is(c.Args[2], "OFF"):
		e.stopTracking(e.current)
	default:
		refusal = command.ErrSyntax
	}
	replyOK(c, refusal)
}

func (e *Engine) parseTracking(args [][]byte) (_ *clientCache, refusal string) {
	want := &clientCache{}
	switches := map[string]*bool{"BCAST": &want.broadcast, "OPTIN": &want.optIn, "OPTOUT": &want.optOut, "NOLOOP": &want.noLoop}
	for i := 0; i < len(args); i++ {
		switch option := string(bytes.ToUpper(args[i])); {
		case switches[option] != nil:
			*switches[option] = true
		case option == "PREFIX" && i+1 < len(args):
			i++
			want.prefixes = append(want.prefixes, string(args[i]))
		case option == "REDIRECT" && i+1 < len(args):
			i++
			id, ok := resp.ParseInt(args[i])
			switch {
			case want.redirect != 0:
				return nil, "ERR A client can only redirect to a single other client"
			case !ok:
				return nil, command.ErrNotInteger
			case e.sessions.find(id) == nil:
				return nil, "ERR The client ID you want redirect to does not exist"
			}
			want.redirect = id
		default:
			return nil, command.ErrSyntax
		}
	}
	return want, ""
}

// conflict returns why c cannot be switched on over the state have, which may be nil.
func (c *clientCache) conflict(have *clientCache) string {
	const first = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !c.broadcast && len(c.prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case have != nil && have.broadcast != c.broadcast:
		return "ERR You can't switch BCAST mode on/off" + first
	case c.broadcast && (c.optIn || c.optOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case c.optIn && c.optOut:
		return "ERR You can't use both OPTIN and OPTOUT"
	case have != nil && (c.optIn && have.optOut || c.optOut && have.optIn):
		return "ERR You can't switch OPTIN/OPTOUT mode" + first
	}
	for i, prefix := range c.prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		const rule = "'. Prefixes for a single client must not overlap."
		if have != nil {
			if j := slices.IndexFunc(have.prefixes, overlaps); j >= 0 {
				return "ERR Prefix '" + prefix + "' overlaps with an existing prefix '" + have.prefixes[j] + rule
			}
		}
		if j := slices.IndexFunc(c.prefixes[i+1:], overlaps); j >= 0 {
			return "ERR Prefix '" + prefix + "' overlaps with another provided prefix '" + c.prefixes[i+1+j] + rule
		}
	}
	return ""
}

func (e *Engine) startTracking(s *session, want *clientCache) {
	t := &e.tracking
	if t.readers == nil {
		t.readers, t.prefixes = map[string]map[int64]struct{}{}, map[string]*trackedPrefix{}
	}
	added := want.prefixes
	if want.broadcast && len(added) == 0 {
		added = []string{""}
	}
	if want.prefixes = nil; s.cache != nil {
		want.prefixes, want.prefixMemory = s.cache.prefixes, s.cache.prefixMemory
	} else {
		t.clients++
	}
	for _, prefix := range added {
		if slices.Contains(want.prefixes, prefix) {
			continue
		}
		if t.prefixes[prefix] == nil {
			t.prefixes[prefix] = &trackedPrefix{}
		}
		t.prefixes[prefix].clients = append(t.prefixes[prefix].clients, s)
		want.prefixes = append(want.prefixes, prefix)
		want.prefixMemory += len(prefix) + prefixOverhead
	}
	s.cache = want
}

func (e *Engine) clientCaching(c *command.Call) {
	cache, refusal := e.current.cache, ""
	switch yes, no := command.Is(c.Args[2], "YES"), command.Is(c.Args[2], "NO"); {
	case cache == nil:
		refusal = "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"
	case yes && !cache.optIn:
		refusal = "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode."
	case no && !cache.optOut:
		refusal = "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode."
	case !yes && !no:
		refusal = command.ErrSyntax
	default:
		cache.exception = true
	}
	replyOK(c, refusal)
}

// redirectID is what CLIENT GETREDIR answers.
func (s *session) redirectID() int64 {
	if s.cache == nil {
		return -1
	}
	return s.cache.redirect
}

func (e *Engine) clientTrackingInfo(c *command.Call) {
	flags, prefixes := []string{"off"}, []string(nil)
	if t := e.current.cache; t != nil {
		prefixes = slices.Sorted(slices.Values(t.prefixes))
		flags = namesOf(
			flag{"on", true}, flag{"bcast", t.broadcast}, flag{"optin", t.optIn}, flag{"caching-yes", t.optIn && t.exception},
			flag{"optout", t.optOut}, flag{"caching-no", t.optOut && t.exception}, flag{"noloop", t.noLoop}, flag{"broken_redirect", t.redirectBroken})
	}
	c.Out.Map(3)
	c.Out.BulkString("flags")
	c.Out.Set(len(flags))
	for _, name := range flags {
		c.Out.BulkString(name)
	}
	c.Out.BulkString("redirect")
	c.Out.Int(e.current.redirectID())
	c.Out.BulkString("prefixes")
	c.Out.Strings(prefixes...)
}
