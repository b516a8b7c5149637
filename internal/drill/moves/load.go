package moves

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/resp"
	"picket/internal/respconn"
	"picket/internal/shard"
	"picket/internal/slots"
)

const (
	requestPause  = 5 * time.Millisecond
	retryPause    = 10 * time.Millisecond
	clientTimeout = 2 * shard.HoldLimit
	clientsPerKey = 2
)

// tagIn returns the nth hash tag that falls in a range of slots.
func tagIn(r slots.Range, nth int) string {
	for i := 0; ; i++ {
		tag := fmt.Sprintf("{%d}", i)
		if slot := slots.Of([]byte(tag)); slot >= r.First && slot <= r.Last {
			if nth--; nth < 0 {
				return tag
			}
		}
	}
}

// list is a key to which clients append, and whose length they read.
type list struct {
	key     string
	clients []*client
	// lastAcked is when the latest acknowledged write began.
	lastAcked atomic.Pointer[time.Time]
	lastError atomic.Pointer[string]
}

// load is the clients of one round: on two lists that move, and on one in each shard that stays.
type load struct {
	lists []*list
	stop  func()
}

func startLoad(addrs []string, random *rand.Rand) *load {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	l := &load{stop: func() { cancel(); wg.Wait() }}
	stays := []slots.Range{{First: moving.Last + 1, Last: slots.Count/2 - 1}, {First: slots.Count / 2, Last: slots.Count - 1}}
	round := strconv.FormatUint(random.Uint64(), 36)
	for _, tag := range []string{tagIn(moving, 0), tagIn(moving, 1), tagIn(stays[0], 0), tagIn(stays[1], 0)} {
		key := &list{key: "drill:" + tag + ":" + round}
		for i := range clientsPerKey {
			c := &client{list: key, id: i, wanders: i > 0, addrs: addrs, rand: rand.New(rand.NewPCG(random.Uint64(), 0)), conns: map[string]*respconn.Conn{}}
			key.clients = append(key.clients, c)
			wg.Go(func() { c.run(ctx) })
		}
		l.lists = append(l.lists, key)
	}
	return l
}

// awaitWrites waits until each list has had a write acknowledged that begins from now on.
func (l *load) awaitWrites(ctx context.Context) error {
	now := time.Now()
	return procgroup.Poll(ctx, func() error {
		for _, key := range l.lists {
			if last := key.lastAcked.Load(); last == nil || last.Before(now) {
				why := "none"
				if text := key.lastError.Load(); text != nil {
					why = *text
				}
				return fmt.Errorf("no write to %s was acknowledged; the last error was: %s", key.key, why)
			}
		}
		return nil
	})
}

// client sends each command once. It follows MOVED, and after any other error tries a node at random.
type client struct {
	*list
	id int
	// wanders has it start at a random node each time, where it would find a second owner.
	wanders bool
	addrs   []string
	rand    *rand.Rand
	conns   map[string]*respconn.Conn
	// history is read only after run has returned.
	history []operation
}

// run lets the command in flight finish when stop ends, so that stopping makes none uncertain.
func (c *client) run(stop context.Context) {
	addr := c.anyNode()
	for stop.Err() == nil {
		op, args := operation{}, []string{"LLEN", c.key}
		if c.rand.IntN(3) > 0 {
			op.item = fmt.Sprintf("%d.%d", c.id, len(c.history))
			args = []string{"RPUSH", c.key, op.item}
		}
		op.Begin, op.Node = time.Now(), addr
		reply, sent, err := c.do(addr, args)
		op.End, op.length, op.Outcome = time.Now(), int(reply.Int), outcome(reply, sent, err)
		c.history = append(c.history, op)
		switch words := strings.Fields(reply.Text); {
		case op.Outcome == drill.Acknowledged:
			if op.item != "" {
				c.lastAcked.Store(&op.Begin)
			}
			if c.wanders {
				addr = c.anyNode()
			}
		case len(words) == 3 && words[0] == "MOVED" && slices.Contains(c.addrs, words[2]):
			addr = words[2]
			c.lastError.Store(new(op.Node + ": " + reply.Text))
		default:
			c.lastError.Store(new(fmt.Sprint(addr, ": ", errors.Join(err, errors.New(reply.Text)))))
			addr = c.anyNode()
			time.Sleep(retryPause)
		}
		time.Sleep(requestPause)
	}
	for _, conn := range c.conns {
		_ = conn.Close()
	}
}

func (c *client) anyNode() string { return c.addrs[c.rand.IntN(len(c.addrs))] }

func (c *client) do(addr string, args []string) (reply resp.Value, sent bool, err error) {
	conn := c.conns[addr]
	if conn == nil {
		if conn, err = respconn.Dial(addr, clientTimeout); err != nil {
			return reply, false, err
		}
		// A dead node's forwarder still accepts.
		_, err = conn.Do("PING")
	}
	if sent = err == nil; sent {
		reply, err = conn.Do(args...)
	}
	if c.conns[addr] = conn; err != nil {
		_ = conn.Close()
		delete(c.conns, addr)
	}
	return reply, sent, err
}

func outcome(reply resp.Value, sent bool, err error) drill.Outcome {
	switch {
	case sent && (err != nil || strings.HasPrefix(reply.Text, "UNCERTAIN")):
		return drill.Uncertain
	case !sent || reply.Kind == resp.Error:
		return drill.Refused
	}
	return drill.Acknowledged
}
