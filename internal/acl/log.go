package acl

import (
	"slices"
	"sync"
	"time"

	"picket/internal/resp"
)

// Context is where a refused command came from.
type Context string

// The contexts that ACL LOG reports.
const (
	TopLevel Context = "toplevel"
	InMulti  Context = "multi"
	InScript Context = "lua"
)

const (
	// A refusal like one of the last groupDepth, within groupWindow of it, only raises its count.
	groupDepth  = 10
	groupWindow = time.Minute

	longestLoggedName = 1 << 10 // so that refused clients cannot fill memory
)

type logEntry struct {
	Denial
	context          Context
	clientInfo       string
	id, count        int64
	created, updated time.Time
}

type denialLog struct {
	mu      sync.Mutex
	entries []logEntry // oldest first
	maxLen  int
	nextID  int64
	totals  [DeniedChannel + 1]int64
}

// Record adds a refusal to ACL LOG. clientInfo is the client's line of CLIENT LIST.
func (r *Registry) Record(d *Denial, context Context, clientInfo string) {
	clip := func(s string) string { return string([]byte(s[:min(len(s), longestLoggedName)])) }
	r.log.add(Denial{d.Reason, clip(d.User), clip(d.Object)}, context, clientInfo, time.Now())
}

// Denied counts the refusals of one kind, for INFO's acl_access_denied_* fields.
func (r *Registry) Denied(reason Reason) int64 {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	return r.log.totals[reason]
}

// ResetStats zeroes the counts of Denied.
func (r *Registry) ResetStats() {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	clear(r.log.totals[:])
}

func (l *denialLog) add(d Denial, context Context, clientInfo string, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals[d.Reason]++
	entry := logEntry{Denial: d, context: context, id: l.nextID, created: now}
	for i := len(l.entries) - 1; i >= max(0, len(l.entries)-groupDepth); i-- {
		if old := l.entries[i]; old.Denial == d && old.context == context && now.Sub(old.updated) < groupWindow {
			entry, l.entries = old, slices.Delete(l.entries, i, i+1)
			break
		}
	}
	if entry.count == 0 {
		l.nextID++
	}
	entry.count++
	entry.clientInfo, entry.updated = clientInfo, now
	l.entries = append(l.entries, entry)
	l.trimLocked()
}

func (l *denialLog) resize(maxLen int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.maxLen = maxLen
	l.trimLocked()
}

func (l *denialLog) trimLocked() { l.entries = l.entries[max(0, len(l.entries)-l.maxLen):] }

func (l *denialLog) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

func (l *denialLog) write(w *resp.Writer, count int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	shown := l.entries[len(l.entries)-int(min(max(count, 0), int64(len(l.entries)))):]
	w.Array(len(shown))
	for _, e := range slices.Backward(shown) {
		e.write(w)
	}
}

func (e logEntry) write(w *resp.Writer) {
	text := func(name, value string) { w.BulkString(name); w.BulkString(value) }
	number := func(name string, value int64) { w.BulkString(name); w.Int(value) }
	w.Map(10)
	number("count", e.count)
	text("reason", e.Reason.String())
	text("context", string(e.context))
	text("object", e.Object)
	text("username", e.User)
	w.BulkString("age-seconds")
	w.Double(float64(time.Since(e.updated).Milliseconds()) / 1000)
	text("client-info", e.clientInfo)
	number("entry-id", e.id)
	number("timestamp-created", e.created.UnixMilli())
	number("timestamp-last-updated", e.updated.UnixMilli())
}
