package logging

import (
	"regexp"
	"sync/atomic"

	"github.com/rs/zerolog"

	"picket/internal/config"
)

const redacted = "*redacted*"

// Node is what a data node can change about its log while it runs: the level, whether
// users' data is hidden, and the role that its lines show.
//
// For hiding to find users' data, log it in a field named key, name, user, args or reply,
// or in quotes (%q) within an error, a cause or a message.
type Node struct {
	level           Level
	hiding, replica atomic.Bool
	queue
}

// NewNode returns the controls, and a logger that obeys them. It writes to host in the background, so end with Flush.
func NewNode(cfg *config.Server, host zerolog.Logger) (*Node, zerolog.Logger) {
	n := &Node{queue: queue{host: host.Sample(nil)}}
	n.Configure(cfg)
	// A hook cannot change an event's fields, so each event is written, read back and logged again.
	return n, zerolog.New(relay{n}).Level(host.GetLevel()).Sample(&n.level)
}

// Configure follows loglevel, hide-user-data-from-log and replicaof.
func (n *Node) Configure(cfg *config.Server) {
	n.level.Set(cfg.Loglevel)
	n.hiding.Store(cfg.HideUserDataFromLog)
	n.replica.Store(cfg.Replicaof.IsSet())
}

// Redis does not escape what it puts in single quotes, so such a stretch lasts to the last of them.
var quoted = regexp.MustCompile(`(?s)"(?:[^"\\]|\\.)*"|\B'.*'`)

// Redact hides whatever text quotes.
func Redact(text string) string { return quoted.ReplaceAllLiteralString(text, redacted) }

type relay struct{ node *Node }

func (r relay) Write(event []byte) (int, error) { return r.WriteLevel(zerolog.NoLevel, event) }

func (r relay) WriteLevel(level zerolog.Level, event []byte) (int, error) {
	fields, err := parseEvent(event)
	if err != nil {
		return 0, err
	}
	who, hiding := primary, r.node.hiding.Load()
	if r.node.replica.Load() {
		who = replica
	}
	e, message := r.node.host.WithLevel(level), ""
	e.Ctx(who.within(e.GetCtx()))
	for _, f := range fields {
		switch {
		case f.name == zerolog.LevelFieldName:
		case f.name == zerolog.MessageFieldName:
			message = f.text()
		case hiding && (f.name == "key" || f.name == "name" || f.name == "user" || f.name == "args" || f.name == "reply"):
			e.Str(f.name, redacted)
		case hiding && (f.name == zerolog.ErrorFieldName || f.name == "cause"):
			e.Str(f.name, Redact(f.text()))
		default:
			e.RawJSON(f.name, f.value)
		}
	}
	if hiding {
		message = Redact(message)
	}
	r.node.add(line{e, message})
	return len(event), nil
}
