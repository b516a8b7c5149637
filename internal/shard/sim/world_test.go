package sim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"picket/internal/shard"
	"picket/internal/slots"
)

const (
	ms = time.Millisecond
	// width is how many slots there are. The others have no owner.
	width = 4
	// stormLasts is how long faults go on, and mendLasts how long the cluster then has to come to rest.
	stormLasts = 6 * time.Second
	mendLasts  = time.Minute
)

// forecast is what a seed decides for a whole run.
type forecast struct {
	groups int
	// fenced groups acknowledge writes at once, and every failover announces a possible loss.
	fenced bool
	// losses lets failovers take back what was committed.
	losses     bool
	lossesLeft int
	// plain starts the first group as a standalone one, with data.
	plain   bool
	rivals  bool
	flushes bool
	leaving bool
	// One message in slow is late, and one record in jumpy is followed by a fault.
	slow, jumpy int
}

type world struct {
	forecast
	dropped shard.Rule
	rand    *rand.Rand
	log     io.Writer

	now    time.Duration
	agenda agenda
	serial int
	// calm is set once the faults have ended.
	calm bool

	all       []*group
	sentinels []*sentinel
	operations
	ledger
	violation error
	// tally counts what has happened, to show that the runs reach it.
	tally map[string]int
}

func newWorld(seed uint64, dropped shard.Rule, log io.Writer) *world {
	return &world{dropped: dropped, rand: rand.New(rand.NewPCG(seed, 0)), log: log, tally: map[string]int{}, ledger: ledger{told: map[telling]bool{}}}
}

func (w *world) drawForecast() {
	w.forecast = forecast{
		groups: 3 + w.rand.IntN(2), fenced: w.oneIn(4), losses: w.oneIn(2), plain: w.oneIn(4), rivals: w.oneIn(4),
		flushes: w.oneIn(4), leaving: w.oneIn(3), slow: pick(w, 4, 10, 40), jumpy: pick(w, 2, 5, 15),
	}
	if w.losses {
		w.lossesLeft, w.rivals = pick(w, 1, 1, 2, 10), false
	}
}

func (w *world) start() {
	w.say("%+v", w.forecast)
	for i := range w.groups {
		w.all = append(w.all, newGroup(w, i))
	}
	for range 2 {
		w.sentinels = append(w.sentinels, newSentinel(w))
	}
	w.every(100*ms, w.tick)
}

// weather runs a storm, mends everything, and returns the first violation.
func (w *world) weather() error {
	w.drawForecast()
	w.start()
	w.operate()
	w.every(15*ms, w.useSlot)
	w.every(400*ms, w.strike)
	w.run(stormLasts)
	return w.conclude()
}

func (w *world) conclude() error {
	w.mend()
	unrest, end := w.unrest(), w.now+mendLasts
	for ; unrest != "" && w.now < end && w.violation == nil; unrest = w.unrest() {
		w.run(200 * ms)
	}
	if unrest != "" {
		w.violate("the cluster has not come to rest: %s", unrest)
	}
	w.audit()
	return w.violation
}

func (w *world) tick() {
	for _, g := range w.all {
		for _, n := range g.nodes {
			n.step()
		}
	}
}

func (w *world) run(span time.Duration) {
	end := w.now + span
	for len(w.agenda) > 0 && w.agenda[0].at <= end && w.violation == nil {
		e := heap.Pop(&w.agenda).(*event)
		w.now = e.at
		e.run()
	}
	w.now = end
}

func (w *world) after(delay time.Duration, run func()) {
	w.serial++
	heap.Push(&w.agenda, &event{w.now + delay, w.serial, run})
}

func (w *world) every(mean time.Duration, run func()) {
	w.after(mean/2+w.upTo(mean), func() {
		run()
		w.every(mean, run)
	})
}

// lag is how long a message takes.
func (w *world) lag() time.Duration {
	if !w.calm && w.oneIn(w.slow) {
		return w.upTo(pick(w, 30*ms, 30*ms, 300*ms, 2*time.Second))
	}
	return w.upTo(2 * ms)
}

// post delivers a message late, twice or never.
func (w *world) post(deliver func()) {
	if w.calm || !w.oneIn(3*w.slow) {
		w.after(w.lag(), deliver)
	}
	if !w.calm && w.oneIn(3*w.slow) {
		w.after(w.upTo(pick(w, 20*ms, time.Second)), deliver)
	}
}

func (w *world) oneIn(n int) bool { return w.rand.IntN(n) == 0 }
func (w *world) upTo(most time.Duration) time.Duration {
	return time.Duration(w.rand.Int64N(int64(most)))
}
func pick[T any](w *world, from ...T) T { return from[w.rand.IntN(len(from))] }

// newID returns one whose order among the others is random, as ties between versions go by that.
func (w *world) newID(kind string) slots.ID {
	w.serial++
	return slots.ID(fmt.Sprintf("%c-%s.%d", 'a'+w.rand.IntN(26), kind, w.serial))
}

func (w *world) say(format string, args ...any) {
	if w.log != nil {
		fmt.Fprintf(w.log, "%9.4f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) violate(format string, args ...any) {
	if w.violation == nil {
		w.violation = fmt.Errorf(format, args...)
		w.say("VIOLATION: %v", w.violation)
	}
}

type event struct {
	at     time.Duration
	serial int
	run    func()
}

type agenda []*event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(e any)   { *a = append(*a, e.(*event)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].serial < a[j].serial
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
