package route

import (
	"slices"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
	"picket/internal/slots"
)

// split gives a job one part for each slot of its keys.
func split(j *job, req request) {
	step := 1
	if req.rule == splitSet {
		step = 2
	}
	if len(req.args) == 1+step {
		j.add(wholePart(req))
		return
	}
	var commands [][][]byte
	// partOf has an index into the parts for each key.
	partOf, indexes := make([]int, 0, len(req.args)/step), map[slots.Slot]int{}
	for entry := range slices.Chunk(req.args[1:], step) {
		slot := slots.Of(entry[0])
		index, found := indexes[slot]
		if !found {
			index, indexes[slot] = len(commands), len(commands)
			commands = append(commands, [][]byte{req.args[0]})
			j.add(&part{slot: slot, keyed: true})
		}
		commands[index], partOf = append(commands[index], entry...), append(partOf, index)
	}
	for i, p := range j.parts {
		p.command = frames.Command(commands[i]...)
	}
	switch {
	case len(j.parts) == 1:
	case req.rule == splitGet:
		j.mergeReads(func() []byte { return interleave(j.parts, partOf) })
	case req.rule == splitSet:
		j.mergeWrites(func() []byte { return ok })
	case frames.Is(req.args[0], "del") || frames.Is(req.args[0], "unlink"):
		j.mergeWrites(j.sum)
	default:
		j.mergeReads(j.sum)
	}
}

func interleave(parts []*part, partOf []int) []byte {
	rests := make([][]byte, len(parts))
	for i, p := range parts {
		rests[i] = frames.AfterHeader(p.reply)
	}
	var w resp.Writer
	w.Array(len(partOf))
	for _, i := range partOf {
		size, _ := new(frames.Framer).Next(rests[i])
		w.Buf, rests[i] = append(w.Buf, rests[i][:size]...), rests[i][size:]
	}
	return w.Buf
}

func firstError(parts []*part) []byte {
	for _, p := range parts {
		if p.reply[0] == '-' {
			return p.reply
		}
	}
	return nil
}

// mergeReads has the job fail as its first part does that fails.
func (j *job) mergeReads(merge func() []byte) {
	j.merge = func() []byte {
		if failure := firstError(j.parts); failure != nil {
			return failure
		}
		return merge()
	}
}

// mergeWrites is mergeReads for a command whose error must not suggest that it had no effect, if it had some.
func (j *job) mergeWrites(merge func() []byte) {
	j.merge = func() []byte {
		switch failure := firstError(j.parts); {
		case failure == nil:
			return merge()
		case slices.ContainsFunc(j.parts, (*part).mayHaveRun):
			return errPartial(failure)
		default:
			return failure
		}
	}
}

func (j *job) sum() []byte {
	var total int64
	for _, p := range j.parts {
		total += number(p.reply)
	}
	var w resp.Writer
	w.Int(total)
	return w.Buf
}

// number returns an integer reply, or the length of an aggregate.
func number(reply []byte) int64 {
	n, _ := resp.ParseInt(reply[1 : len(reply)-len(frames.AfterHeader(reply))-len("\r\n")])
	return n
}
