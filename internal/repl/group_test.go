package repl_test

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/gate"
	"picket/internal/guard"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/replication"
)

// These specs pin down single decisions. The sentinel's simulator runs whole groups through faults.
func TestRepl(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Replication's decisions")
}

// node is a host whose data is a list of words, and whose links move only when a spec says so.
type node struct {
	*repl.Node
	name   string
	now    time.Duration
	due    []func()
	ids    int
	words  []string
	stored repl.Stored
	client gate.Outbox
}

func boot(name string, cfg guard.Config) *node {
	n := &node{name: name}
	n.start(n, cfg)
	return n
}

func (n *node) start(host repl.Host, cfg guard.Config) {
	GinkgoHelper()
	var err error
	n.now, n.client.Owner = time.Second, n
	n.Node, err = repl.New(host, repl.Boot{RunID: n.name, Logger: zerolog.Nop(), Settings: repl.Settings{Guard: cfg, Databases: 1, BacklogSize: 200}})
	Expect(err).NotTo(HaveOccurred())
	n.Start()
}

func (n *node) Now() time.Duration              { return n.now }
func (n *node) After(_ time.Duration, f func()) { n.due = append(n.due, f) }
func (n *node) Tell(repl.Event)                 {}
func (n *node) Condition() repl.Condition       { return repl.Condition{Empty: len(n.words) == 0} }
func (n *node) Store([]byte, aof.Point)         {}
func (n *node) Stored() repl.Stored             { return n.stored }
func (n *node) Replaced()                       {}
func (n *node) SaveState(guard.State) error     { return nil }
func (n *node) Connect(*repl.Upstream)          {}
func (n *node) Disconnect()                     {}
func (n *node) Reach(guard.Addr)                {}
func (n *node) Nudge(string)                    {}
func (n *node) Released()                       {}
func (n *node) Failed(string)                   {}
func (n *node) Drop()                           {}
func (n *node) CloseAfterReply()                {}

func (n *node) NewID() string {
	n.ids++
	return fmt.Sprint(n.name, n.ids)
}

func (n *node) StartFullSync(replicas []*repl.Replica, answer replication.Answer, _ bool) (io.Writer, error) {
	l := replicas[0].Conn.(*link)
	l.answer, l.snapshot = answer, slices.Clone(n.words)
	return &l.stream, nil
}

func (n *node) addr() guard.Addr { return guard.Addr{Host: n.name, Port: 1} }

func (n *node) settle() {
	for ; len(n.due) > 0; n.due = n.due[1:] {
		n.due[0]()
	}
}

func (n *node) write(word string) {
	n.words = append(n.words, word)
	w := n.Journal.Change(0)
	w.Buf = resp.AppendCommand(w.Buf, "ADD", word)
	n.EndUnit()
	n.Gate.Writer(&n.client).OK()
	n.Gate.Finish(&n.client, gate.Write, n.Journal.Dependency())
	n.Journal.Commit()
}

func (n *node) replies() string { return strings.TrimSpace(string(n.Gate.Take(&n.client))) }

func (n *node) order(verb string, req guard.Request) {
	GinkgoHelper()
	words, err := n.Command(guard.Encode(&req, verb))
	Expect(err).NotTo(HaveOccurred())
	var r guard.Report
	Expect(guard.Decode(words, &r)).To(Succeed())
	Expect(r.Refusal).To(BeEmpty())
}

// link is a connection from a replica to its source.
type link struct {
	*repl.Replica
	source, to *node
	answer     replication.Answer
	snapshot   []string
	stream     bytes.Buffer
}

func (l *link) Resume(a replication.Answer) {
	l.answer = a
	l.Send(l.source.Journal.Backlog().AppendAfter(nil, a.Offset))
}
func (l *link) Send(stream []byte)        { l.stream.Write(stream) }
func (l *link) KeepAlive()                {}
func (l *link) LastActive() time.Duration { return l.source.now }
func (l *link) Close()                    { l.source.Closed(l.Replica) }

var lastLink guard.LinkID

// dial goes through a whole sync.
func (n *node) dial(source *node) (*link, error) {
	l, u := &link{source: source, to: n}, n.Upstream()
	lastLink++
	l.Replica = repl.NewReplica(l, lastLink, n.name)
	req, welcome := u.Request(), source.Guard.Welcome()
	l.Configure([]byte("listening-port"), []byte("1"))
	l.Configure([]byte(req.Options[0]), []byte(req.Options[1]))
	if err := source.Sync(l.Replica, repl.SyncRequest{ID: req.ID, Offset: req.Offset}); err != nil {
		return nil, err
	}
	source.settle()
	if _, err := u.Accept(welcome, l.answer); err != nil {
		return nil, err
	}
	if l.answer.Full {
		source.SnapshotTaken()
		source.SnapshotSent(l.Replica)
		source.GoLive(l.Replica)
		u.Adopt(l.answer, 0, func() { n.words = l.snapshot })
	}
	l.deliver()
	return l, nil
}

func (n *node) follow(source *node) *link {
	GinkgoHelper()
	if n.Following() != source.addr() {
		Expect(n.ReplicaOf(source.addr(), func() {})).To(Succeed())
	}
	l, err := n.dial(source)
	Expect(err).NotTo(HaveOccurred())
	return l
}

// deliver applies what has been sent, and acknowledges it.
func (l *link) deliver() {
	u := l.to.Upstream()
	for parser := (resp.Parser{MaxBulk: 1 << 10}); l.stream.Len() > 0; {
		args, size, _ := parser.Parse(l.stream.Bytes(), nil)
		changes := string(args[0]) == "ADD"
		if changes {
			l.to.words = append(l.to.words, string(args[1]))
		}
		u.Forward(l.stream.Next(size), 0, changes)
	}
	if ack, ok := u.Ack(); ok {
		l.source.Acked(l.Replica, ack)
	}
}

func (l *link) cut() time.Duration {
	l.Close()
	l.source.settle()
	return l.to.Upstream().Ended("cut")
}
