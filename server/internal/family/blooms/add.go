package blooms

import (
	"math"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/bloom"
)

const (
	errNotFound = "ERR not found"
	errNoRoom   = "OOM the filter would not fit into 'maxmemory'."

	// The limits are Redis's.
	maxCapacity  = 1 << 30
	maxExpansion = 32768
	maxErrorRate = 0.25
)

var defaults = bloom.Settings{ErrorRate: 0.01, Capacity: 100, Expansion: 2}

// settings parses the arguments that describe a new filter. A method that returns false has replied.
type settings struct{ bloom.Settings }

func (s *settings) parseErrorRate(c *command.Call, arg []byte) bool {
	rate, ok := resp.ParseFloat(arg)
	switch {
	case !ok:
		c.Out.Error("ERR bad error rate")
	case rate <= 0 || rate >= 1:
		c.Out.Error("ERR error rate must be in the range (0.000000, 1.000000)")
	default:
		s.ErrorRate = min(rate, maxErrorRate)
		return true
	}
	return false
}

func parseBetween(c *command.Call, arg []byte, low, high int64, notInteger, outOfRange string) (uint64, bool) {
	n, ok := c.IntIn(arg, math.MinInt64, math.MaxInt64, notInteger)
	if ok {
		n, ok = c.IntIn(arg, low, high, outOfRange)
	}
	return uint64(n), ok
}

func (s *settings) parseCapacity(c *command.Call, arg []byte) (ok bool) {
	s.Capacity, ok = parseBetween(c, arg, 1, maxCapacity, "ERR bad capacity", "ERR capacity must be in the range [1, 1073741824]")
	return ok
}

func (s *settings) parseExpansion(c *command.Call, arg []byte) (ok bool) {
	s.Expansion, ok = parseBetween(c, arg, 0, maxExpansion, "ERR bad expansion", "ERR expansion must be in the range [0, 32768]")
	s.Fixed = s.Fixed || s.Expansion == 0
	return ok
}

// store puts a new filter under the command's key, or replies that there is no room.
func store(c *command.Call, f *bloom.Filter, err error) bool {
	switch {
	case err != nil:
		c.Out.Error("ERR " + err.Error())
	case !c.HasRoom(0, f.MemoryUsage()):
		c.Out.Error(errNoRoom)
	default:
		c.Put(c.Args[1], keyspace.Value{Type: keyspace.Bloom, Object: f})
		c.Changed(c.Args[1], 0, "")
		return true
	}
	return false
}

// create logs every setting, since a replica may have other defaults. It returns nil if it has replied.
func create(c *command.Call, s bloom.Settings) *bloom.Filter {
	f, err := bloom.New(s)
	if !store(c, f, err) {
		return nil
	}
	effect := c.Emit("BF.RESERVE").Arg(c.Args[1]).Float(s.ErrorRate).Int(int64(s.Capacity))
	if s.Fixed {
		effect.Word("NONSCALING").End()
	} else {
		effect.Word("EXPANSION").Int(int64(s.Expansion)).End()
	}
	return f
}

func reserve(c *command.Call) {
	s, expands := settings{defaults}, false
	if !s.parseErrorRate(c, c.Args[2]) || !s.parseCapacity(c, c.Args[3]) {
		return
	}
	for args := c.Args[4:]; len(args) > 0; args = args[1:] {
		switch {
		case command.Is(args[0], "NONSCALING"):
			s.Fixed = true
		case command.Is(args[0], "EXPANSION") && len(args) > 1:
			if args = args[1:]; !s.parseExpansion(c, args[0]) {
				return
			}
			expands = s.Expansion > 0
		default:
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	if s.Fixed && expands {
		c.Out.Error("ERR Nonscaling filters cannot expand")
		return
	}
	switch v, ok := c.Write(c.Args[1], keyspace.Bloom); {
	case !ok:
	case v.Exists():
		c.Out.Error("ERR item exists")
	case create(c, s.Settings) != nil:
		c.Out.OK()
	}
}

// open returns the key's filter, which it creates if given settings. It returns nil if it has replied.
func open(c *command.Call, s *bloom.Settings) *bloom.Filter {
	switch v, ok := c.Write(c.Args[1], keyspace.Bloom); {
	case !ok:
	case v.Exists():
		return v.Object.(*bloom.Filter)
	case s == nil:
		c.Out.Error(errNotFound)
	default:
		return create(c, *s)
	}
	return nil
}

// grow replies with an error if the filter cannot.
func grow(c *command.Call, f *bloom.Filter) bool {
	next, err := f.NextLayer()
	switch {
	case err != nil:
		c.Out.Error("ERR " + err.Error())
	case !c.HasRoom(f.MemoryUsage(), next.Bytes()):
		c.Out.Error(errNoRoom)
	default:
		f.Grow(next)
		return true
	}
	return false
}

// addAll replies for each item, up to and including the first that is refused, and returns how many replies that is.
func addAll(c *command.Call, f *bloom.Filter, items [][]byte) (replies int) {
	before, taken := f.Len(), 0
	for _, text := range items {
		replies++
		item := bloom.Hash(text)
		isNew := !f.Has(item)
		if isNew && f.Full() && !grow(c, f) {
			break
		}
		if isNew {
			f.Add(item)
		}
		c.Out.Bool(isNew)
		taken++
	}
	if f.Len() > before {
		c.Changed(c.Args[1], 0, "")
		c.Emit("BF.MADD").Arg(c.Args[1]).Arg(items[:taken]...).End()
	}
	return replies
}

func add(c *command.Call) {
	if f := open(c, &defaults); f != nil {
		addAll(c, f, c.Args[2:])
	}
}

func addList(c *command.Call, s *bloom.Settings, items [][]byte) {
	if f := open(c, s); f != nil {
		mark := c.Out.Begin()
		c.Out.End(mark, resp.Array, addAll(c, f, items))
	}
}

func madd(c *command.Call) { addList(c, &defaults, c.Args[2:]) }

func insert(c *command.Call) {
	s := settings{defaults}
	forNew, args := &s.Settings, c.Args[2:]
	for ; len(args) > 1 && !command.Is(args[0], "ITEMS"); args = args[1:] {
		ok := true
		switch word := args[0]; {
		case command.Is(word, "NOCREATE"):
			forNew = nil
		case command.Is(word, "NONSCALING"):
			s.Fixed = true
		case command.Is(word, "CAPACITY"):
			ok, args = s.parseCapacity(c, args[1]), args[1:]
		case command.Is(word, "ERROR"):
			ok, args = s.parseErrorRate(c, args[1]), args[1:]
		case command.Is(word, "EXPANSION"):
			ok, args = s.parseExpansion(c, args[1]), args[1:]
		default:
			c.Out.Error(command.ErrSyntax)
			ok = false
		}
		if !ok {
			return
		}
	}
	if len(args) < 2 {
		c.WrongArity()
		return
	}
	addList(c, forNew, args[1:])
}
