// Package hll has the HyperLogLog commands. A sketch is a string with the bytes that Redis would give it.
package hll

import (
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

const (
	errNotSketch = "WRONGTYPE Key is not a valid HyperLogLog string value."
	errCorrupt   = "INVALIDOBJ Corrupted HLL object detected"
)

// Commands returns the family.
func Commands() []*command.Spec {
	const write = command.Write | command.DenyOOM
	return command.InGroup("hyperloglog",
		&command.Spec{Name: "pfadd", Arity: -2, Flags: write | command.Fast, Keys: command.FirstKey(command.Writes), Run: pfadd,
			Summary: "Adds elements to a HyperLogLog."},
		&command.Spec{Name: "pfcount", Arity: -2, Flags: command.ReadOnly | command.MayReplicate, Run: pfcount,
			Keys:        []command.KeySpec{command.KeysFrom(1, -1, 1, command.Reads)},
			Summary:     "Estimates the number of distinct elements in one or more HyperLogLogs.",
			Differences: "On a replica it does not store the estimate in the string."},
		&command.Spec{Name: "pfmerge", Arity: -2, Flags: write, Run: pfmerge,
			Keys:    []command.KeySpec{command.Key(1, command.Reads|command.Writes), command.KeysFrom(2, -1, 1, command.Reads)},
			Summary: "Merges HyperLogLogs into one."},
		&command.Spec{Name: "pfdebug", Arity: 3, Flags: write | command.Admin, Run: pfdebug,
			Keys:    []command.KeySpec{command.Key(2, command.Reads|command.Writes)},
			Summary: "Shows a HyperLogLog's encoding or registers, or makes it dense."},
		&command.Spec{Name: "pfselftest", Arity: 1, Flags: command.Admin, Run: pfselftest,
			Summary: "Checks that both encodings agree, and that estimates are within their error."},
	)
}

// asSketch checks a value, and replies with an error if it is neither missing nor a sketch.
func asSketch(c *command.Call, v keyspace.Value) (_ sketch, ok bool) {
	switch {
	case !v.Exists():
		return nil, true
	case v.Type != keyspace.String:
		c.Out.Error(command.ErrWrongType)
	case !sketch(v.Bytes).valid():
		c.Out.Error(errNotSketch)
	default:
		return v.Bytes, true
	}
	return nil, false
}

// editable returns a copy of s in the scratch buffer, or a new sketch if s is nil.
func editable(c *command.Call, s sketch) sketch {
	if s == nil {
		return appendEmpty(c.Scratch[:0])
	}
	return append(c.Scratch[:0], s...)
}

// store puts back what editable gave.
func store(c *command.Call, key []byte, s sketch, deadline int64) {
	c.Put(key, keyspace.Value{Type: keyspace.String, Bytes: s, Deadline: deadline})
	c.Scratch = s
}

func pfadd(c *command.Call) {
	key := c.Args[1]
	v := c.Modify(key)
	s, ok := asSketch(c, v)
	if !ok {
		return
	}
	inPlace, changed := s != nil && s.isDense(), s == nil
	if !inPlace {
		s = editable(c, s)
	}
	for _, element := range c.Args[2:] {
		var raised bool
		index, rank := observe(element)
		if s, raised = s.raise(index, rank, c.Limits.HLLSparseMaxBytes); s == nil {
			c.Out.Error(errCorrupt)
			return
		}
		changed = changed || raised
	}
	if !changed {
		c.Out.Int(0)
		return
	}
	s.invalidate()
	if !inPlace {
		store(c, key, s, v.Deadline)
	}
	c.Changed(key, command.StringEvents, "pfadd")
	c.Out.Int(1)
}

// union merges the sketches at the command's keys.
func union(c *command.Call, all *counters) (anyDense, ok bool) {
	for _, key := range c.Args[1:] {
		s, ok := asSketch(c, c.Lookup(key))
		if !ok {
			return false, false
		}
		if s == nil {
			continue
		}
		if !s.mergeInto(all) {
			c.Out.Error(errCorrupt)
			return false, false
		}
		anyDense = anyDense || s.isDense()
	}
	return anyDense, true
}

func pfcount(c *command.Call) {
	if len(c.Args) == 2 {
		countOne(c, c.Args[1])
		return
	}
	var all counters
	if _, ok := union(c, &all); ok {
		c.Out.Int(all.estimate())
	}
}

func countOne(c *command.Call, key []byte) {
	s, ok := asSketch(c, c.Lookup(key))
	if !ok {
		return
	}
	if s == nil {
		c.Out.Int(0)
		return
	}
	estimate, fresh := s.cached()
	if !fresh {
		var all counters
		if !s.mergeInto(&all) {
			c.Out.Error(errCorrupt)
			return
		}
		estimate = all.estimate()
		// Caching changes the string, which a node that may not write must leave alone.
		if c.Expiry != command.HideExpired {
			sketch(c.Modify(key).Bytes).cache(estimate)
			c.Changed(key, command.StringEvents, "")
		}
	}
	c.Out.Int(estimate)
}

func pfmerge(c *command.Call) {
	var all counters
	anyDense, ok := union(c, &all)
	if !ok {
		return
	}
	// The destination was among the inputs, so it is missing or sound.
	key := c.Args[1]
	v := c.Current(key)
	s := editable(c, v.Bytes)
	if anyDense {
		s = s.toDense()
	}
	for index, value := range &all {
		if value > 0 {
			s, _ = s.raise(index, value, c.Limits.HLLSparseMaxBytes)
		}
	}
	s.invalidate()
	store(c, key, s, v.Deadline)
	c.Changed(key, command.StringEvents, "pfadd")
	c.Out.OK()
}
