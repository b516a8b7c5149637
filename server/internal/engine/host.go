package engine

import (
	"strconv"

	"picket/internal/config"
	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/tracking"
)

// host is the Engine as handlers see it.
type host Engine

func (h *host) Log(db int) *resp.Writer { return h.journal.Change(db) }

func (h *host) Touched(db int, key []byte) { (*Engine)(h).touched(db, key) }

func (h *host) Signal(db int, key []byte) { h.blocked.keys.Touched(db, key) }

func (h *host) Notify(db int, class command.Events, event string, key []byte) {
	if h.events&class != 0 && !h.keys.Hides(key) {
		(*Engine)(h).publishEvent(db, event, key)
	}
}

func (h *host) Expire(db int, key []byte) { (*Engine)(h).expire(db, key) }

func (h *host) Block(w command.Wait) bool { return (*Engine)(h).blockOnKeys(w) }

// touched tells all who care that a key has changed.
func (e *Engine) touched(db int, key []byte) {
	if e.journal.Trace.On() {
		e.journal.Trace.Changes(db, key)
	}
	if e.watches.Len() > 0 {
		e.watches.Touched(e.keys, db, key)
	}
	if e.tracking.Clients() > 0 && !e.keys.Hides(key) {
		var by *tracking.Client
		if e.current != nil {
			by = &e.current.cache
		}
		e.tracking.Touched(key, by)
	}
	if e.blocked.keys.Len() > 0 {
		e.blocked.keys.Touched(db, key)
	}
}

// drop removes a key that has expired or is evicted. key must not point into its record.
func (e *Engine) drop(db int, key []byte, class command.Events, event string) {
	e.keys.DB(db).Delete(key)
	e.logDelete(db, key)
	e.touched(db, key)
	(*host)(e).Notify(db, class, event, key)
}

func (e *Engine) publishEvent(db int, event string, key []byte) {
	var buf [128]byte
	channel := func(kind string) []byte {
		return append(strconv.AppendInt(append(buf[:0], kind...), int64(db), 10), "__:"...)
	}
	if e.events&command.KeyspaceChannels != 0 {
		e.hub.Publish(pubsub.Channel, append(channel("__keyspace@"), key...), []byte(event))
	}
	if e.events&command.KeyeventChannels != 0 {
		e.hub.Publish(pubsub.Channel, append(channel("__keyevent@"), event...), key)
	}
}

var eventClasses = map[config.KeyspaceEvents]command.Events{
	config.EventKeyspace: command.KeyspaceChannels, config.EventKeyevent: command.KeyeventChannels,
	config.EventGeneric: command.GenericEvents, config.EventString: command.StringEvents,
	config.EventList: command.ListEvents, config.EventSet: command.SetEvents, config.EventHash: command.HashEvents,
	config.EventZset: command.ZSetEvents, config.EventExpired: command.ExpiredEvents, config.EventEvicted: command.EvictedEvents,
	config.EventStream: command.StreamEvents, config.EventKeyMiss: command.KeyMissEvents, config.EventNew: command.NewKeyEvents,
}

func enabledEvents(setting config.KeyspaceEvents) (set command.Events) {
	for bit, class := range eventClasses {
		if setting&bit != 0 {
			set |= class
		}
	}
	return set
}

func (e *Engine) logDelete(db int, key []byte) {
	w := e.journal.Change(db)
	w.Array(2)
	w.BulkString("DEL")
	w.Bulk(key)
}
