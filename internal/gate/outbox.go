package gate

import (
	"picket/internal/bulk"
	"picket/internal/resp"
)

// Owner is the connection that an Outbox belongs to. Its methods must not call the Gate.
type Owner interface {
	// Released says that replies which were held may be taken.
	Released()
	// Failed says that a held reply has become the error text.
	Failed(text string)
	// Drop asks that the connection be closed with nothing more sent, and CloseAfterReply once its output has left.
	Drop()
	CloseAfterReply()
}

// Outbox is a connection's replies on their way out. Positions count from its first byte ever.
type Outbox struct {
	Out   resp.Writer
	Owner Owner

	// base is the position of Out.Buf[0]. The bytes before ready may be sent.
	base, ready int64
	// holds are the replies after ready, in order.
	holds []Hold
	// listed is true while the outbox is in Gate.waiting.
	listed, closed bool
}

func (b *Outbox) end() int64 { return b.base + int64(len(b.Out.Buf)) }

// Held counts the replies that wait.
func (b *Outbox) Held() int { return len(b.holds) }

// Unfinished returns where the reply starts that is being written. Ask anew
// after anything that may call Gate.Fail, which rewrites the replies before it.
func (b *Outbox) Unfinished() resp.Mark {
	if n := len(b.holds); n > 0 {
		return resp.Mark(b.holds[n-1].end - b.base)
	}
	return resp.Mark(b.ready - b.base)
}

// ForgetHeld is for a connection that has closed. It forgets the replies that wait, and any that would.
func (b *Outbox) ForgetHeld() { b.holds, b.closed = nil, true }

// Writer returns where to write to b. An idle outbox has no buffer.
func (g *Gate) Writer(b *Outbox) *resp.Writer {
	if b.Out.Buf == nil {
		b.Out.Buf = g.buffers.get()
	}
	return &b.Out
}

// TakeWithLoans is Take for an outbox whose Writer borrows. Release the loans once they have been sent.
func (g *Gate) TakeWithLoans(b *Outbox) (chunk []byte, loans bulk.Loans) {
	loans = b.Out.TakeLoans(int(b.ready - b.base))
	return g.Take(b), loans
}

// Take removes the bytes that may be sent. Once they have been, Recycle takes their buffer back.
func (g *Gate) Take(b *Outbox) (chunk []byte) {
	switch n := int(b.ready - b.base); n {
	case 0:
	case len(b.Out.Buf):
		chunk, b.Out.Buf = b.Out.Buf, nil
	default:
		chunk, b.Out.Buf = append(g.buffers.get(), b.Out.Buf[:n]...), b.Out.Buf[n:]
	}
	b.base = b.ready
	return chunk
}

// Recycle keeps a buffer from Take for another outbox.
func (g *Gate) Recycle(chunk []byte) { g.buffers.put(chunk) }

// bufferPool keeps output buffers between uses, so that idle outboxes need none and busy ones make no garbage.
type bufferPool struct {
	free [][]byte
	size int
}

const (
	newBufferSize = 1 << 10
	maxPooled     = 4 << 20
)

func (p *bufferPool) get() []byte {
	n := len(p.free)
	if n == 0 {
		return make([]byte, 0, newBufferSize)
	}
	buf := p.free[n-1]
	p.free[n-1], p.free = nil, p.free[:n-1]
	p.size -= cap(buf)
	return buf
}

func (p *bufferPool) put(buf []byte) {
	if cap(buf) >= newBufferSize && cap(buf) <= maxPooled/2 && p.size+cap(buf) <= maxPooled {
		p.free = append(p.free, buf[:0])
		p.size += cap(buf)
	}
}

// Mute drops the reply that is being written.
func (b *Outbox) Mute() {
	b.Out.Rewind(b.Unfinished())
	b.disown(len(b.holds))
}
