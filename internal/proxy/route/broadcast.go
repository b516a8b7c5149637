package route

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strconv"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
)

// broadcast sends a command to every shard that it concerns.
func (r *Router) broadcast(j *job, req request) {
	shards := r.layout.shards
	if req.rule == wait {
		shards = r.usedShards()
	}
	command := bytes.Clone(req.wire)
	for _, shard := range shards {
		j.add(&part{command: command, shard: shard, blocks: req.rule == wait})
		if req.rule == allAgree {
			r.laneTo(shard).used = true
		}
	}
	switch req.rule {
	case allAgree:
		j.mergeWrites(func() []byte { return j.parts[0].reply })
	case anyKills:
		j.merge = j.bestKill
	case allCount:
		j.mergeReads(j.sum)
	case allKeys:
		j.mergeReads(j.concatenate)
	case allChannels:
		j.mergeReads(j.unite)
	case allSubscribers:
		j.mergeReads(func() []byte { return j.fold(func(a, b int64) int64 { return a + b }) })
	case allHaveScripts, wait:
		j.mergeReads(func() []byte { return j.fold(func(a, b int64) int64 { return min(a, b) }) })
	case anyKey:
		j.mergeReads(j.randomKey)
	}
}

func (r *Router) usedShards() (shards []*Shard) {
	for _, l := range r.lanes {
		if l.used {
			shards = append(shards, l.Shard)
		}
	}
	if len(shards) == 0 {
		return []*Shard{r.layout.home}
	}
	return shards
}

// bestKill returns the reply of a shard that was running a script, and a failure before a success.
func (j *job) bestKill() []byte {
	best := j.parts[0].reply
	for _, p := range j.parts {
		if !frames.HasPrefix(p.reply, "-NOTBUSY") && (frames.HasPrefix(best, "-NOTBUSY") || p.reply[0] == '-') {
			best = p.reply
		}
	}
	return best
}

func (j *job) concatenate() []byte {
	var count int64
	for _, p := range j.parts {
		count += number(p.reply)
	}
	var w resp.Writer
	w.Array(int(count))
	for _, p := range j.parts {
		w.Buf = append(w.Buf, frames.AfterHeader(p.reply)...)
	}
	return w.Buf
}

func (j *job) unite() []byte {
	var names []string
	for _, p := range j.parts {
		names = append(names, frames.Decode(p.reply).Texts()...)
	}
	slices.Sort(names)
	var w resp.Writer
	w.Strings(slices.Compact(names)...)
	return w.Buf
}

// fold combines integers that are at the same place in each reply, which is one value or a flat aggregate. The rest is the first reply's.
func (j *job) fold(combine func(a, b int64) int64) []byte {
	var w resp.Writer
	rests := make([][]byte, len(j.parts))
	for i, p := range j.parts {
		if rests[i] = p.reply; p.reply[0] != ':' {
			rests[i] = frames.AfterHeader(p.reply)
		}
	}
	w.Buf = append(w.Buf, bytes.TrimSuffix(j.parts[0].reply, rests[0])...)
	for len(rests[0]) > 0 {
		var first []byte
		var total int64
		for i, rest := range rests {
			size, _ := new(frames.Framer).Next(rest)
			switch rests[i] = rest[size:]; {
			case size == 0:
			case i == 0:
				first, total = rest[:size], number(rest)
			default:
				total = combine(total, number(rest))
			}
		}
		if first[0] == ':' {
			w.Int(total)
		} else {
			w.Buf = append(w.Buf, first...)
		}
	}
	return w.Buf
}

func (j *job) randomKey() []byte {
	found := slices.DeleteFunc(slices.Clone(j.parts), func(p *part) bool { return frames.HasPrefix(p.reply, "$-1", "_") })
	if len(found) == 0 {
		return j.parts[0].reply
	}
	return found[rand.IntN(len(found))].reply
}

// A client's cursor is (the node's cursor × the number of shards + the shard's index) × stamps + the layout's stamp.
// After a move the stamp differs, and the walk starts again: keys may have gone to a shard that it has passed.
const stamps = 1 << 8

func (r *Router) planScan(j *job, req request) {
	cursor, err := strconv.ParseUint(string(req.args[1]), 10, 64)
	if signed, isSigned := resp.ParseInt(req.args[1]); err != nil && isSigned {
		cursor = uint64(signed)
	} else if err != nil {
		j.local = frames.Error("ERR invalid cursor")
		return
	}
	stamp, count := uint64(r.layout.stamp), uint64(len(r.layout.shards))
	if cursor%stamps != stamp {
		cursor = 0
	}
	index := cursor / stamps % count
	args := slices.Clone(req.args)
	args[1] = strconv.AppendUint(nil, cursor/stamps/count, 10)
	p := j.add(&part{command: frames.Command(args...), shard: r.layout.shards[index]})
	j.mergeReads(func() []byte {
		next, _ := strconv.ParseUint(string(frames.Verb(p.reply)), 10, 64)
		if overflow, _ := bits.Mul64(next+1, count*stamps); overflow != 0 {
			return errLongCursor
		}
		if next == 0 {
			index = (index + 1) % count
		}
		if next = next*count + index; next != 0 {
			next = next*stamps + stamp
		}
		var w resp.Writer
		w.Array(2)
		w.BulkString(strconv.FormatUint(next, 10))
		return append(w.Buf, frames.AfterHeader(frames.AfterHeader(frames.AfterHeader(p.reply)))...)
	})
}
