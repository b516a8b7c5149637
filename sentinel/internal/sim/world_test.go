package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

const (
	ms        = time.Millisecond
	groupName = "g"
	// tickEvery is a tenth of the short lease. A process skips the ticks that it has not asked for.
	tickEvery = 20 * ms
)

// setup describes a deployment.
type setup struct {
	nodes, sentinels int
	quorum           int
	downAfter        time.Duration
	redis            bool // the data nodes speak only the plain protocol
	mode             guard.Mode
	minInSync        int
	priorities       []int // by node; 100 for the rest
	persistence      persistence
	diskLag          time.Duration // the longest usual fsync under keepsAll; zero is instant
	backlogSize      int
	failoverTimeout  time.Duration // zero for the usual one
	ignoreRefusals   bool
	drift            float64 // how far a clock's rate may be off
	dropped          guard.Rule
	log              io.Writer
}

func trio(mode guard.Mode) setup {
	return setup{nodes: 3, sentinels: 3, quorum: 2, downAfter: time.Second, mode: mode, minInSync: 1, backlogSize: 64 << 10}
}

// world is a deployment and everything that happens to it.
type world struct {
	setup
	rng    *rand.Rand
	now    time.Duration
	agenda agenda
	serial uint64
	moves  int // of nodes to new addresses
	// idleUntil is when the client sends commands again.
	idleUntil     time.Duration
	postponements int

	nodes     []*node
	sentinels []*sentinel
	network
	ledger

	// onMilestone hears of the steps of elections, so that faults can aim at them.
	onMilestone func(p *process, what string)
	// crashUnsaved, if set, may kill a sentinel between its early requests and its save.
	crashUnsaved func(*sentinel)
}

func newWorld(seed uint64, s setup) *world {
	w := &world{setup: s, rng: rand.New(rand.NewPCG(seed, 1)), onMilestone: func(*process, string) {}}
	w.cuts, w.rejects, w.latency, w.leaders = map[route]bool{}, map[route]bool{}, ms, map[election]string{}
	w.lossless = s.mode == guard.Replicated
	for i := range s.nodes {
		w.addNode(i)
	}
	for range s.sentinels {
		w.addSentinel()
	}
	w.after(ms, w.useEveryPrimary)
	return w
}

func (w *world) after(d time.Duration, run func()) {
	w.serial++
	w.agenda.push(event{at: w.now + d, serial: w.serial, run: run})
}

// run lets time pass, unless a check fails first.
func (w *world) run(d time.Duration) {
	end := w.now + d
	for w.violation == nil && w.agenda[0].at <= end {
		e := w.agenda.pop()
		w.now = e.at
		e.run()
	}
	w.now = end
}

// until runs until done, and reports whether that came within limit.
func (w *world) until(limit time.Duration, done func() bool) bool {
	for end := w.now + limit; w.now < end && w.violation == nil; w.run(tickEvery) {
		if done() {
			return true
		}
	}
	return false
}

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.rng.Int64N(int64(d))) }
func (w *world) oneIn(n int) bool                   { return w.rng.IntN(n) == 0 }
func anyOf[T any](w *world, items ...T) T           { return items[w.rng.IntN(len(items))] }

func (w *world) randomID() string {
	return fmt.Sprintf("%016x%016x%08x", w.rng.Uint64(), w.rng.Uint64(), w.rng.Uint32())
}

func (w *world) logf(format string, args ...any) {
	if w.log != nil {
		fmt.Fprintf(w.log, "%9.3f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// process is a node or a sentinel, across its restarts.
type process struct {
	w    *world
	name string
	addr core.Addr
	node *node // nil for a sentinel
	// start boots the program, and halt does to it what a crash does.
	start, halt func()

	alive    bool
	dark     bool // its host is off, so that nothing refuses in its place
	life     int  // counts starts
	bootedAt time.Duration
	rate     float64
	paused   bool
	deferred []func()
	conns    []*conn
}

// clock is the process's monotonic time.
func (p *process) clock() time.Duration {
	return ms + time.Duration(float64(p.w.now-p.bootedAt)*p.rate)
}

func (p *process) running() bool { return p.alive && !p.paused }

// later runs f after d, if this life lasts, and not during a pause.
func (p *process) later(d time.Duration, f func()) { p.w.after(d, p.whileAlive(f)) }

func (p *process) whileAlive(f func()) func() {
	life := p.life
	return func() {
		switch {
		case !p.alive || p.life != life:
		case p.paused:
			p.deferred = append(p.deferred, f)
		default:
			f()
		}
	}
}

func (p *process) everyTick(f func()) {
	var tick func()
	tick = p.whileAlive(func() {
		p.w.after(tickEvery, tick)
		f()
	})
	p.w.after(p.w.upTo(tickEvery), tick)
}

func (p *process) boot() {
	if p.alive {
		return
	}
	p.w.logf("== %s starts", p.name)
	p.alive, p.paused, p.deferred, p.bootedAt = true, false, nil, p.w.now
	p.life++
	p.rate = 1 + p.w.drift*(2*p.w.rng.Float64()-1)
	p.start()
}

// kill ends the process, and the kernel closes its connections.
func (p *process) kill() { p.crash(false) }

// crash ends the process. After a power cut its peers notice nothing.
func (p *process) crash(powerCut bool) {
	if !p.alive {
		return
	}
	p.w.logf("== %s crashes (power cut: %v)", p.name, powerCut)
	p.alive, p.dark = false, powerCut
	conns := p.conns
	p.conns = nil
	for _, c := range conns {
		if powerCut {
			c.closed = true
		} else {
			c.close()
		}
	}
	p.halt()
}

func (p *process) pause() {
	p.w.logf("== %s is paused", p.name)
	p.paused = p.alive
}

func (p *process) resume() {
	if !p.paused {
		return
	}
	p.w.logf("== %s resumes", p.name)
	p.paused = false
	for _, f := range p.deferred {
		p.later(p.w.upTo(ms), f)
	}
	p.deferred = nil
	p.w.flush()
}

func (w *world) processes() []*process {
	var all []*process
	for _, n := range w.nodes {
		all = append(all, &n.process)
	}
	for _, s := range w.sentinels {
		all = append(all, &s.process)
	}
	return all
}
