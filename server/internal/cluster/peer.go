package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"picket/internal/guard"
	"picket/internal/listen"
	"picket/internal/resp"
	"picket/internal/respconn"
	"picket/internal/shard"
	"picket/internal/slots"
)

const dialTimeout = 2 * time.Second

// peer is a connection to a shard's primary. Nothing here holds the lock.
type peer struct {
	*respconn.Conn
	addr   guard.Addr
	hangUp context.CancelFunc
}

// refusal is a peer's error reply. The command has not run.
type refusal string

func (r refusal) Error() string { return string(r) }

// primaryOf returns where a shard's primary is, as far as is known. It needs the lock.
func (c *Cluster) primaryOf(id slots.ID) guard.Addr {
	if id == c.shard.State().Shard {
		return c.node.Following()
	}
	if s := c.shard.Heard.Shard(id); s != nil {
		return s.Primary.Addr
	}
	return guard.Addr{}
}

// dial connects and logs in as a replica would. The connection ends with ctx, and if the shard gets another primary.
func (c *Cluster) dial(ctx context.Context, id slots.ID) (*peer, error) {
	var user, password string
	p := &peer{}
	ctx, p.hangUp = context.WithCancel(ctx)
	c.withLock(func() {
		p.addr, user, password = c.primaryOf(id), c.host.Config().Masteruser, c.host.Config().Masterauth
		c.peers[p] = id
	})
	context.AfterFunc(ctx, func() { c.withLock(func() { delete(c.peers, p) }) })
	if err := p.open(ctx, c.host, user, password); err != nil {
		p.hangUp()
		return nil, err
	}
	return p, nil
}

func (p *peer) open(ctx context.Context, host Host, user, password string) error {
	if p.addr.IsZero() {
		return errors.New("no sentinel has said where that shard is")
	}
	conn, err := host.Dial(ctx, dialTimeout, p.addr.String())
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = listen.Socket(conn).Close() })
	p.Conn = respconn.New(conn, shard.SilenceLimit)
	if password == "" {
		return nil
	}
	login := []string{"AUTH", password}
	if user != "" {
		login = []string{"AUTH", user, password}
	}
	if err = p.Send(resp.AppendCommand(nil, login...)); err == nil {
		_, err = p.reply()
	}
	return err
}

// dropStalePeers ends the connections to nodes that have been replaced, which may never answer. It needs the lock.
func (c *Cluster) dropStalePeers() {
	for p, id := range c.peers {
		if c.primaryOf(id) != p.addr {
			p.hangUp()
		}
	}
}

func (p *peer) reply() (resp.Value, error) {
	v, err := p.Receive()
	switch {
	case err != nil:
		return v, fmt.Errorf("the connection to %s failed: %w", p.addr, err)
	case v.Kind == resp.Error:
		return v, refusal(v.Text)
	}
	return v, nil
}

func (p *peer) call(verb string, args ...string) (resp.Value, error) {
	if err := p.Send(resp.AppendCommand(nil, append([]string{slots.ShardCommand, verb}, args...)...)); err != nil {
		return resp.Value{}, err
	}
	return p.reply()
}

// ask puts a question in the background. It needs the lock.
func (c *Cluster) ask(id slots.ID, q *shard.Question) {
	if c.ctx.Err() != nil {
		return
	}
	c.host.Spawn(func() {
		answer, err := c.exchange(id, q)
		c.withLock(func() {
			c.noteTrouble(id, err)
			c.shard.Answered(c.host.Now(), q, answer)
			c.Step()
		})
	})
}

func (c *Cluster) exchange(id slots.ID, q *shard.Question) (*shard.Answer, error) {
	p, err := c.dial(c.ctx, id)
	if err != nil {
		return nil, err
	}
	defer p.hangUp()
	reply, err := p.call(verbAsk, slots.Encode(q))
	if err != nil {
		return nil, err
	}
	return slots.Decode[shard.Answer](reply.Text)
}

// noteTrouble logs why a shard cannot be spoken to, at most once in a while. It needs the lock.
func (c *Cluster) noteTrouble(id slots.ID, err error) {
	const every = 10 * time.Second
	if now := c.host.Now(); err != nil && c.ctx.Err() == nil && now >= c.quietUntil {
		c.quietUntil = now + every
		c.logger.Warn().Str("shard", string(id)).Err(err).Msg("Cannot speak to another shard's primary")
	}
}
