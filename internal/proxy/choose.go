package proxy

// opinion is whom a sentinel names as the primary, and the epoch of that choice.
type opinion struct {
	addr  string
	epoch int64
}

// choose returns the primary, given the opinions of the sentinels that answer, out of so many known ones.
// The latest epoch wins, and within it the most voices. Only a majority can go back to an
// earlier epoch, as after a new deployment: a few may just have missed a failover.
func choose(current opinion, opinions []opinion, known int) opinion {
	voices := map[opinion]int{}
	for _, o := range opinions {
		voices[o]++
	}
	best := opinion{epoch: -1}
	for _, o := range opinions {
		more := voices[o] > voices[best] || voices[o] == voices[best] && o.addr == current.addr
		if o.epoch > best.epoch || o.epoch == best.epoch && more {
			best = o
		}
	}
	if best.addr == "" || best.epoch < current.epoch && 2*voices[best] <= known {
		return current
	}
	return best
}
