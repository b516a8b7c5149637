package engine

import (
	"net"
	"strconv"
	"time"

	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/server/internal/cluster"
	"picket/server/internal/command"
)

// clusterHost is the Engine as cluster mode sees it.
type clusterHost struct{ linksHost }

func (h clusterHost) engine() *Engine           { return (*Engine)(h.persistHost) }
func (h clusterHost) MayAppend() bool           { return h.engine().mayAppend() }
func (h clusterHost) Loading() bool             { return h.loading }
func (h clusterHost) Call(db int) *command.Call { return h.engine().backgroundCall(db) }
func (h clusterHost) Memory() int64             { return h.engine().boundedMemory() }
func (h clusterHost) Client() cluster.Client    { return h.current.clusterClient() }
func (h clusterHost) Connected(id int64) bool   { return h.sessions.find(id) != nil }
func (h clusterHost) PollWaits()                { h.engine().answerPolls() }
func (h clusterHost) Nudge(payload string)      { (*replHost)(h.persistHost).Nudge(payload) }
func (h clusterHost) Rerouted(lost bool)        { h.engine().rerouted(lost) }

func (h clusterHost) Await(done func() bool, reply func(*resp.Writer), timeout time.Duration) {
	h.engine().blockOnJournal(done, reply, timeout)
}

func (h clusterHost) Deliver(kind pubsub.Kind, channel, payload []byte) {
	if string(channel) != helloChannel {
		h.engine().deliver(kind, channel, payload)
	}
}

func (h clusterHost) Spec(args [][]byte) *command.Spec {
	if len(args) > 0 {
		if cmd := h.commands.lookupLogged(args); cmd != nil && cmd.accepts(len(args)) {
			return cmd.Spec
		}
	}
	return nil
}

func (s *session) clusterClient() cluster.Client {
	client := cluster.Client{ID: s.id, ReadsReplicas: s.readsReplicas}
	if host, port, err := net.SplitHostPort(s.LocalAddr); err == nil && !s.Unix {
		client.LocalHost, client.TLS = host, port == strconv.Itoa(s.engine.cfg.TLS.Port)
	}
	return client
}
