package sim

import (
	"slices"
	"time"

	"picket/internal/shard"
)

// lateness bounds how long a message is on its way.
const lateness = 2 * time.Second

// provoke may follow a record of a move with a fault on either side, since the windows are too short to be hit by chance.
func (w *world) provoke(g *group, before, after *shard.State) {
	transfers := slices.Concat(before.Imports, before.Gifts, after.Imports, after.Gifts)
	if w.calm || !w.oneIn(w.jumpy) || len(transfers) == 0 && before.Sharded() {
		return
	}
	for _, o := range w.all {
		if len(transfers) > 0 && o.shardID == transfers[0].Peer && w.oneIn(2) {
			g = o
		}
	}
	if w.oneIn(3) {
		g.stalledUntil = w.now + w.upTo(300*ms)
	}
	w.after(w.upTo(pick(w, 3*ms, 10*ms, 150*ms)), func() { w.hit(g) })
}

func (w *world) strike() { w.hit(pick(w, w.all...)) }

func (w *world) hit(g *group) {
	if w.calm || g.retired {
		return
	}
	until := w.now + w.upTo(pick(w, 200*ms, 1500*ms))
	switch n := pick(w, g.nodes...); w.rand.IntN(14) {
	case 0:
		g.stalledUntil = until
	case 1:
		g.cutUntil = until
	case 2:
		n.absentUntil = until
	case 3:
		for _, s := range w.sentinels[w.rand.IntN(len(w.sentinels)):] {
			s.views[g].cutUntil = until
		}
	case 4:
		if n.boot(n.head); n == g.primary {
			g.failOver()
		}
	case 5, 6, 7:
		if w.mayLose(g) {
			w.lossesLeft--
			g.lose()
			w.maybeAgain(g)
			w.after(w.upTo(20*ms), func() { w.finishCreation(g) })
		}
	case 8:
		for _, s := range w.sentinels[w.rand.IntN(len(w.sentinels)):] {
			s.deafUntil = w.now + w.upTo(3*time.Second)
		}
	case 9:
		// The old primary lives on, and another group goes on taking it for the present one.
		unaware := pick(w, w.all...)
		for _, s := range w.sentinels {
			s.views[unaware].cutUntil = until + time.Second
		}
		g.primary.absentUntil = until + time.Second
		g.failOver()
	default:
		if w.oneIn(2) {
			g.primary.absentUntil = until
		}
		g.failOver()
		w.maybeAgain(g)
	}
}

// maybeAgain has a second failover come before the first has committed anything.
func (w *world) maybeAgain(g *group) {
	if w.oneIn(2) {
		pause := w.upTo(pick(w, 2*ms, 300*ms))
		if !w.oneIn(3) {
			g.stalledUntil = w.now + pause
		}
		w.after(pause, func() {
			if !w.calm && !g.retired {
				g.failOver()
			}
		})
	}
}

// mayLose keeps to losses that a cluster can get over: every sentinel knows the group, and none is leaving.
func (w *world) mayLose(g *group) bool {
	return w.lossesLeft > 0 && w.now > time.Second && w.cluster != "" && w.removing == nil && !slices.ContainsFunc(w.sentinels, func(s *sentinel) bool {
		return s.views[g].shard != g.shardID || len(s.clusters[w.cluster].table) == 0
	})
}

func (w *world) mend() {
	w.say("everything is mended")
	w.calm = true
	for _, g := range w.all {
		g.cutUntil = 0
		for _, s := range w.sentinels {
			s.views[g].cutUntil = 0
		}
		w.every(time.Second, func() { w.finishCreation(g) })
	}
	w.run(lateness)
}
