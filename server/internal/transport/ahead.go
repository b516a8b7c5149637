package transport

import "time"

// aheadPatience bounds how long replies wait for a streamConn that is ahead of them. A write that takes longer has met a full socket.
const aheadPatience = 5 * time.Millisecond

// ahead gets the output of Host.Ahead's lines to their sockets before replies leave, whichever
// goroutine those lines belong to. It is the scratch space of one that is about to write replies.
type ahead struct {
	lines []*Line
	// claimed are connections that this goroutine writes to in their owners' place, and awaited are writes that it cannot make.
	claimed []claimable
	awaited []*streamWrite
}

// claimable is a Conn whose socket never blocks, so that any goroutine can write to it.
type claimable interface {
	// claim needs the lock. If it returns true it has taken the session's output, and push must follow before the lock is next taken.
	claim() bool
	push()
}

// gather needs the lock, and comes after Host.Flush.
func (a *ahead) gather(n *Network) {
	a.lines = n.host.Ahead(a.lines[:0])
	for _, line := range a.lines {
		if line.dropped {
			continue
		}
		switch c := line.conn.(type) {
		case claimable:
			if c.claim() {
				a.claimed = append(a.claimed, c)
			}
		case *streamConn:
			if w := c.lastWrite(); w != nil {
				a.awaited = append(a.awaited, w)
			}
		}
	}
	clear(a.lines)
}

// send follows gather, without the lock.
func (a *ahead) send() {
	for _, c := range a.claimed {
		c.push()
	}
	for _, w := range a.awaited {
		w.await()
	}
	clear(a.claimed)
	clear(a.awaited)
	a.claimed, a.awaited = a.claimed[:0], a.awaited[:0]
}

// streamWrite is one write of a streamConn, which another goroutine waits for.
type streamWrite struct {
	conn *streamConn
	done chan struct{}
}

// lastWrite returns the write that will end the output so far, or nil if there is none worth waiting for. It needs the lock.
func (c *streamConn) lastWrite() *streamWrite {
	last := &c.presentWrite
	switch {
	case c.lagging.Load():
		return nil
	case c.s.Line().woken:
		last = &c.nextWrite
	case !c.writing:
		return nil
	}
	if *last == nil {
		*last = &streamWrite{c, make(chan struct{})}
	}
	return *last
}

// beginWrite and endWrite need the lock.
func (c *streamConn) beginWrite() { c.writing, c.presentWrite, c.nextWrite = true, c.nextWrite, nil }

func (c *streamConn) endWrite() {
	if c.presentWrite != nil {
		close(c.presentWrite.done)
	}
	if c.writing, c.presentWrite = false, nil; !c.s.Line().woken {
		c.lagging.Store(false)
	}
}

func (w *streamWrite) await() {
	limit := time.NewTimer(w.conn.network.patience)
	defer limit.Stop()
	select {
	case <-w.done:
	case <-limit.C:
		w.conn.lagging.Store(true)
	}
}
