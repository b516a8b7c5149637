// Package blocking keeps the queues of clients that wait for keys, as in BLPOP.
package blocking

import (
	"container/list"

	"picket/server/internal/command"
)

// Places is where one client stands in the queues of the keys that it waits for.
type Places map[command.DBKey]*list.Element

// Queues holds clients of type C by key, first come, first served. The zero value is ready to use.
type Queues[C comparable] struct {
	byKey map[command.DBKey]*list.List
	// ready are the keys that have changed since Serve, and have a queue.
	ready   []command.DBKey
	isReady map[command.DBKey]bool
}

// Len counts the keys that are waited for.
func (q *Queues[C]) Len() int { return len(q.byKey) }

// Join puts a client at the end of each key's queue.
func (q *Queues[C]) Join(client C, db int, names [][]byte) Places {
	if q.byKey == nil {
		q.byKey, q.isReady = map[command.DBKey]*list.List{}, map[command.DBKey]bool{}
	}
	places := Places{}
	for _, name := range names {
		key := command.DBKey{DB: db, Key: string(name)}
		if q.byKey[key] == nil {
			q.byKey[key] = list.New()
		}
		if places[key] == nil {
			places[key] = q.byKey[key].PushBack(client)
		}
	}
	return places
}

// Leave undoes Join.
func (q *Queues[C]) Leave(places Places) {
	for key, place := range places {
		queue := q.byKey[key]
		if queue.Remove(place); queue.Len() == 0 {
			delete(q.byKey, key)
		}
	}
}

// Touched notes that a key has changed.
func (q *Queues[C]) Touched(db int, name []byte) {
	if q.byKey[command.DBKey{DB: db, Key: string(name)}] != nil {
		q.markReady(command.DBKey{DB: db, Key: string(name)})
	}
}

// TouchedAll is Touched for all keys of the chosen databases.
func (q *Queues[C]) TouchedAll(chosen func(db int) bool) {
	for key := range q.byKey {
		if chosen(key.DB) {
			q.markReady(key)
		}
	}
}

// Recheck is Touched for the keys of one client.
func (q *Queues[C]) Recheck(places Places) {
	for key := range places {
		q.markReady(key)
	}
}

func (q *Queues[C]) markReady(key command.DBKey) {
	if !q.isReady[key] {
		q.isReady[key] = true
		q.ready = append(q.ready, key)
	}
}

// AnyReady reports whether Serve has anything to do.
func (q *Queues[C]) AnyReady() bool { return len(q.ready) > 0 }

// Serve calls try for each client of each key that has changed. try may have that client Leave, and may touch more keys.
func (q *Queues[C]) Serve(try func(client C, db int, name []byte)) {
	for len(q.ready) > 0 {
		key := q.ready[0]
		q.ready = q.ready[1:]
		delete(q.isReady, key)
		queue := q.byKey[key]
		if queue == nil {
			continue
		}
		name := []byte(key.Key)
		for place := queue.Front(); place != nil; {
			client := place.Value.(C)
			place = place.Next()
			try(client, key.DB, name)
		}
	}
}
