package blooms

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/bloom"
)

// read returns nil for a missing key. If ok is false, it has replied.
func read(c *command.Call) (f *bloom.Filter, ok bool) {
	v, ok := c.Read(c.Args[1], keyspace.Bloom)
	f, _ = v.Object.(*bloom.Filter)
	return f, ok
}

// readExisting returns nil if it has replied.
func readExisting(c *command.Call) *bloom.Filter {
	f, ok := read(c)
	if ok && f == nil {
		c.Out.Error(errNotFound)
	}
	return f
}

func exists(c *command.Call) {
	if f, ok := read(c); ok {
		c.Out.Bool(f != nil && f.Has(bloom.Hash(c.Args[2])))
	}
}

func mexists(c *command.Call) {
	if f, ok := read(c); ok {
		c.Out.Array(len(c.Args[2:]))
		for _, item := range c.Args[2:] {
			c.Out.Bool(f != nil && f.Has(bloom.Hash(item)))
		}
	}
}

func card(c *command.Call) {
	if f, ok := read(c); f != nil {
		c.Out.Int(f.Len())
	} else if ok {
		c.Out.Int(0)
	}
}

type property struct {
	option, label string
	value         int64
	absent        bool
}

func info(c *command.Call) {
	if len(c.Args) > 3 {
		c.WrongArity()
		return
	}
	f := readExisting(c)
	if f == nil {
		return
	}
	properties := []property{
		{"CAPACITY", "Capacity", f.Capacity(), false},
		{"SIZE", "Size", int64(f.MemoryUsage()), false},
		{"FILTERS", "Number of filters", int64(f.Layers()), false},
		{"ITEMS", "Number of items inserted", f.Len(), false},
		{"EXPANSION", "Expansion rate", f.Expansion(), f.Fixed()},
	}
	labelled := len(c.Args) == 2 || c.Out.RESP3
	if len(c.Args) == 3 {
		properties = slices.DeleteFunc(properties, func(p property) bool { return !command.Is(c.Args[2], p.option) })
	}
	switch {
	case len(properties) == 0:
		c.Out.Error("ERR Invalid information value")
	case labelled:
		c.Out.Map(len(properties))
	default:
		c.Out.Array(1)
	}
	for _, p := range properties {
		if labelled {
			c.Out.Simple(p.label)
		}
		if p.absent {
			c.Out.Null()
		} else {
			c.Out.Int(p.value)
		}
	}
}
