package route

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/proxy/frames"
	"picket/internal/proxy/relay"
	"picket/internal/slots"
)

// The first retry is at once. The pause before each other doubles, from minPause to maxPause.
const (
	minPause = time.Millisecond
	maxPause = 100 * time.Millisecond
	// steadyWait is how long a command blocks before its being turned away is new trouble.
	steadyWait = 5 * time.Second
)

// retries is how a router keeps each slot's requests in order, when nodes turn some away.
//
// At the first refusal it sends nothing more, and collects every reply. Then it sends the refused parts again, in order.
// A node that is about to get a slot could refuse one request and run the next. So until a node
// has been seen to serve a slot, it gets one request for it at a time, which is called a probe.
type retries struct {
	bounced bool
	probes  map[slots.Slot]*part
	// rounds counts the retries since a job was answered. They end at giveUpAt.
	rounds            int
	retryAt, giveUpAt relay.Time
	// refusal is the reply to what is not sent after a failure.
	refusal []byte
}

func (r *Router) startProbe(p *part) {
	if r.probes == nil {
		r.probes = map[slots.Slot]*part{}
	}
	r.probes[p.slot] = p
}

func (r *Router) awaitsProbe(j *job) bool {
	return len(r.probes) > 0 && slices.ContainsFunc(j.parts, func(p *part) bool { return p.state == unsent && p.keyed && r.probes[p.slot] != nil })
}

func (r *Router) endProbe(p *part) {
	if len(r.probes) > 0 && r.probes[p.slot] == p {
		if delete(r.probes, p.slot); p.reply[0] != '-' || frames.HasPrefix(p.reply, "-WRONGTYPE") {
			r.directory.servers[p.slot].Store(p.lane.Shard)
		}
	}
}

// isRedirection reports whether a reply says that its command did not run, for the state of its slot.
func isRedirection(reply []byte) bool {
	return reply[0] == '-' && frames.HasPrefix(reply, "-MOVED ", "-CLUSTERDOWN ", "-TRYAGAIN ")
}

// turnedAway takes the reply to a part, if that is a refusal or has to be checked for being one.
func (r *Router) turnedAway(p *part, reply []byte) bool {
	if frames.HasPrefix(reply, "-EXECABORT") {
		reply = p.abortCause(reply)
	}
	if !isRedirection(reply) {
		return false
	}
	slot, address, moved := parseMoved(reply)
	if p.script && moved && slot != p.slot {
		return false
	}
	r.bounced = true
	if p.script && !p.scouting {
		// A script may have run, and have chosen these words. If they are the node's, it refuses one that does nothing too.
		p.doubted, p.scouting = reply, true
		r.carry(p.lane, p)
		return true
	}
	if moved {
		p.slot = slot // which differs for a command whose keys are not where they usually are
		r.directory.follow(slot, address)
	}
	r.directory.servers[p.slot].Store(nil)
	p.state, p.reply, p.doubted = bounced, reply, nil
	return true
}

// abortCause returns the error that made a node discard a transaction.
func (p *part) abortCause(reply []byte) []byte {
	if p.extra == 0 { // a script's words
		return reply
	}
	if i := slices.IndexFunc(p.earlier, isRedirection); i >= 0 {
		return p.earlier[i]
	}
	if _, cause, found := bytes.Cut(reply, []byte("because of: ")); found {
		return append([]byte("-"), cause...)
	}
	if len(p.earlier) == 0 {
		return errRequeued
	}
	return reply
}

// idleScript returns a call that has the same first key, needs the same permission, and does nothing.
func idleScript(args [][]byte) []byte {
	name, body := string(args[0]), "return"
	switch lower := frames.Lower(args[0]); {
	case strings.HasPrefix(lower, "evalsha"):
		body = strings.Repeat("0", 40)
	case strings.HasPrefix(lower, "fcall"):
		body = "" // no function has this name
	}
	return frames.Command(name, body, "1", string(args[3]))
}

func parseMoved(reply []byte) (_ slots.Slot, address string, ok bool) {
	words := bytes.Fields(reply)
	if len(words) != 3 || string(words[0]) != "-MOVED" {
		return 0, "", false
	}
	slot, err := strconv.ParseUint(string(words[1]), 10, 16)
	return slots.Slot(slot), string(words[2]), err == nil && slot < slots.Count
}

// mayHaveRun reports whether a part that is done may have read or changed its slot.
func (p *part) mayHaveRun() bool {
	return p.reply[0] != '-' || p.script && !frames.HasPrefix(p.reply, "-ABORTED") || frames.HasPrefix(p.reply, "-UNCERTAIN", "-WRONGTYPE")
}

// rewind prepares to send the refused parts again. No part may be with a lane.
func (r *Router) rewind() {
	if !r.bounced {
		return
	}
	var cause []byte
	var overtaken slots.Set
	for _, j := range slices.Backward(r.jobs) {
		for _, p := range j.parts {
			switch {
			case p.state == done && p.keyed && p.mayHaveRun():
				overtaken.Add(p.slot)
			case p.state != bounced:
			case overtaken.Has(p.slot):
				r.counts.Aborted++
				r.complete(p, errOvertaken)
			case p.shard != nil: // it is a transaction, and its WATCH is no use at another shard
				r.complete(p, r.nullArray())
			default:
				cause = p.reply
				r.renew(p)
			}
		}
	}
	r.bounced, r.next, r.probes = false, 0, nil
	if cause != nil {
		r.pace(cause)
	}
}

func (r *Router) renew(p *part) {
	if p.blocks && r.now-p.since >= steadyWait {
		r.rounds = 0
	}
	if p.blocks && p.extra > 0 && !p.pinStreams() {
		r.counts.Uncertain++
		r.complete(p, errStreamMoved)
		return
	}
	r.counts.Redirected++
	p.state = unsent
}

func (r *Router) pace(cause []byte) {
	r.directory.hurry()
	switch r.rounds++; {
	case r.rounds == 1:
		r.giveUpAt = r.now + r.limits.Hold
	case r.now >= r.giveUpAt:
		r.fail(relay.NoPrimary, errUnserved(cause))
	default:
		r.retryAt = r.now + min(minPause<<min(r.rounds-2, 10), maxPause)
	}
}

// shorten leaves a blocking command only the time that it has not yet waited.
func (r *Router) shorten(p *part) {
	if p.lane != nil {
		if command := frames.Shorten(frames.ArgsOf(p.command), r.now-p.since); command != nil {
			p.command = command
		}
	}
	p.since = r.now
}

// latestIDs returns where the ids "$" are in an XREAD, and how far before each its key is.
func latestIDs(args [][]byte) (indexes []int, distance int) {
	first := firstStream(args)
	if first == 0 || !frames.Is(args[0], "xread") {
		return nil, 0
	}
	distance = (len(args) - first) / 2
	for i := first + distance; i < len(args); i++ {
		if string(args[i]) == "$" {
			indexes = append(indexes, i)
		}
	}
	return indexes, distance
}

// askStreams has a blocking XREAD ask first what each "$" stands for. At another shard it would mean a later entry, and skip those between.
func (p *part) askStreams(args [][]byte) {
	indexes, distance := latestIDs(args)
	for _, i := range indexes {
		p.preamble = append(p.preamble, frames.Command("XREVRANGE", string(args[i-distance]), "+", "-", "COUNT", "1")...)
	}
	p.extra = len(indexes)
}

// pinStreams puts the answers to askStreams in the command. It reports whether that may be sent again.
func (p *part) pinStreams() bool {
	if slices.ContainsFunc(p.earlier, isRedirection) { // it has not begun to wait
		return true
	}
	args := frames.ArgsOf(p.command)
	indexes, _ := latestIDs(args)
	for n, i := range indexes {
		if n >= len(p.earlier) || p.earlier[n][0] != '*' {
			return false
		}
		args[i] = []byte("0-0")
		if id := frames.Verb(frames.AfterHeader(p.earlier[n])); id != nil {
			args[i] = id
		}
	}
	p.command, p.preamble, p.extra = frames.Command(args...), nil, 0
	return true
}
