package relay

import (
	"unique"

	"picket/internal/proxy/frames"
)

// A session remembers its first scripts only. A client that makes up new ones all the time does not call them by digest.
const (
	maxScripts     = 256
	maxScriptBytes = 1 << 20
)

// scripts are those that a client has sent. It may call them by digest for as long as its
// connection lasts, and libraries count on that in pipelines. So each new node is sent them.
type scripts struct {
	// bodies are shared with every other client that has the same. The keys are their values.
	bodies map[string]unique.Handle[string]
	size   int
	// changes counts the additions and flushes.
	changes int
}

// note takes EVAL, EVAL_RO, SCRIPT LOAD or SCRIPT FLUSH, and returns its kind.
func (s *scripts) note(args [][]byte) kind {
	switch {
	case frames.Is(args[0], "eval"):
		s.add(args[1])
		return write
	case frames.Is(args[0], "eval_ro"):
		s.add(args[1])
		return read
	case frames.Is(args[1], "flush"):
		*s = scripts{changes: s.changes + 1}
		return write
	case len(args) == 3:
		s.add(args[2])
	}
	return harmless
}

func (s *scripts) add(body []byte) {
	if _, known := s.bodies[string(body)]; known || len(s.bodies) == maxScripts || s.size+len(body) > maxScriptBytes {
		return
	}
	if s.bodies == nil {
		s.bodies = map[string]unique.Handle[string]{}
	}
	shared := unique.Make(string(body))
	s.bodies[shared.Value()], s.size, s.changes = shared, s.size+len(body), s.changes+1
}

// loads returns the commands that load the scripts which others lacks.
func (s *scripts) loads(others scripts) (commands [][]byte) {
	for body := range s.bodies {
		if _, known := others.bodies[body]; !known {
			commands = append(commands, frames.Command("SCRIPT", "LOAD", body))
		}
	}
	return commands
}

// ScriptLoads returns what a lane must be given, for its shard to have every script that the client has sent to any.
func (s *Session) ScriptLoads(client *Session) [][]byte {
	if s.scriptsSeen == client.scripts.changes {
		return nil
	}
	s.scriptsSeen = client.scripts.changes
	return client.scripts.loads(s.scripts)
}
