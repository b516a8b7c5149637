package route

import (
	"picket/internal/proxy/relay"
	"picket/internal/slots"
)

// order says what a job has to wait for.
type order uint8

const (
	// bySlot follows only the earlier requests for the same slots.
	bySlot order = iota
	// inTurn follows every earlier request. A run of such requests goes to one lane, and so need not wait for each other.
	inTurn
	// alone follows every earlier request, and all later ones follow it.
	alone
)

// job is a request on its way to a reply.
type job struct {
	order order
	parts []*part
	// missing counts the parts that are not done.
	missing int
	// merge, if set, makes the reply once every part has one. Without it the reply is that of the only part, or else local.
	merge func() []byte
	local []byte
}

func (j *job) add(p *part) *part {
	p.job, j.parts, j.missing = j, append(j.parts, p), j.missing+1
	return p
}

func (j *job) result() []byte {
	switch {
	case j.merge != nil:
		return j.merge()
	case len(j.parts) > 0:
		return j.parts[0].reply
	}
	return j.local
}

type partState uint8

const (
	unsent partState = iota
	flying
	// bounced: a node has turned it away, and its reply says why.
	bounced
	done
)

// part is what one shard is sent for a job.
type part struct {
	// job is nil for a part whose reply nobody wants.
	job *job
	// preamble, if any, is more commands that go before it.
	preamble, command []byte
	// It goes to shard, if that is set, or else to the owner of slot if it is keyed, or else to the home shard.
	shard *Shard
	slot  slots.Slot
	keyed bool
	// extra is how many replies come before the last one.
	extra          int
	script, blocks bool
	// byDigest means that it calls a script which the shard may lack.
	byDigest bool
	// confirms is the verb of a subscription command's replies.
	confirms string

	state partState
	// lane is where it was last sent, and since when it was first.
	lane  *Lane
	since relay.Time
	// heard counts the extra replies that have come, and earlier has those that say more than a status.
	heard   int
	earlier [][]byte
	reply   []byte
	// scouting means that a script which does nothing is sent in place of this one. doubted is the reply that it is to check, if any.
	scouting bool
	doubted  []byte
}
