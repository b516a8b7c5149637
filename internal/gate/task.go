package gate

import (
	"slices"

	"picket/internal/resp"
)

// Task is work in the background that a reply has to wait for, such as writing a file.
type Task struct {
	box  *Outbox
	done bool
	// from and to bound the part of the reply that a failure replaces. They count from the reply's start.
	from, to int
}

// Await makes the reply that is being written wait for a task too. Should that fail, an
// error takes the place of what has been written since from, which may be one element of an array.
func (g *Gate) Await(b *Outbox, from resp.Mark) *Task {
	start := int(b.Unfinished())
	t := &Task{box: b, from: int(from) - start, to: len(b.Out.Buf) - start}
	g.list(b, Hold{task: t, end: b.base + int64(start)})
	return t
}

// Done ends a task, between commands. failure is its error reply, or "".
func (g *Gate) Done(t *Task, failure string) {
	t.done = true
	if i := slices.IndexFunc(t.box.holds, func(h Hold) bool { return h.task == t }); i >= 0 && failure != "" && t.from < t.to {
		t.box.rewrite(i, failure)
	}
	g.release()
}

// rewrite puts an error in place of the part of a reply that holds[i].task stands for.
func (b *Outbox) rewrite(i int, failure string) {
	var w resp.Writer
	w.Error(failure)
	t, start := b.holds[i].task, b.holds[i].end
	at := int(start - b.base)
	b.Out.Replace(resp.Mark(at+t.from), resp.Mark(at+t.to), w.Buf)
	growth := len(w.Buf) - (t.to - t.from)
	for j := i + 1; j < len(b.holds); j++ {
		if h := &b.holds[j]; h.end > start {
			h.end += int64(growth)
		} else if h.task != nil { // of the same reply
			h.task.from, h.task.to = h.task.from+growth, h.task.to+growth
		}
	}
	b.Owner.Failed(failure)
}

// disown keeps the tasks of the reply at holds[i], which has been replaced, from changing it.
func (b *Outbox) disown(i int) {
	for ; i > 0 && b.holds[i-1].task != nil; i-- {
		b.holds[i-1].task.to = b.holds[i-1].task.from
	}
}
