package strs

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/zeebo/xxh3"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

const digestDigits = 16

// comparison is one of the options IFEQ, IFNE, IFDEQ and IFDNE.
type comparison struct {
	compares, negated, byDigest bool
	operand                     []byte
	digest                      uint64
}

// takeComparison reads the option at the start of args and returns the number of arguments used, or 0 if it does not fit.
func (m *comparison) takeComparison(args [][]byte) int {
	if m.compares || len(args) < 2 {
		return 0
	}
	m.byDigest = command.Is(args[0], "IFDEQ") || command.Is(args[0], "IFDNE")
	m.negated = command.Is(args[0], "IFNE") || command.Is(args[0], "IFDNE")
	if m.compares, m.operand = m.byDigest || m.negated || command.Is(args[0], "IFEQ"), args[1]; !m.compares {
		return 0
	}
	return 2
}

// parseDigest replies with an error if it returns false.
func (m *comparison) parseDigest(c *command.Call) (ok bool) {
	if len(m.operand) == digestDigits {
		var err error
		m.digest, err = strconv.ParseUint(string(m.operand), 16, 64)
		ok = err == nil
	}
	if !ok {
		c.Out.Error("ERR must be exactly 16 hexadecimal characters")
	}
	return ok
}

func (m *comparison) holds(value []byte) bool {
	if m.byDigest {
		return (xxh3.Hash(value) == m.digest) != m.negated
	}
	return bytes.Equal(value, m.operand) != m.negated
}

func digest(c *command.Call) {
	switch v, ok := c.Read(c.Args[1], keyspace.String); {
	case v.Exists():
		c.Scratch = fmt.Appendf(c.Scratch[:0], "%0*x", digestDigits, xxh3.Hash(v.Bytes))
		c.Out.Bulk(c.Scratch)
	case ok:
		c.Out.Null()
	}
}

func (m *comparison) deleteIfMet(c *command.Call, wrongType string) {
	switch v := c.Current(c.Args[1]); {
	case m.compares && v.Exists() && v.Type != keyspace.String:
		c.Out.Error(wrongType)
	case !v.Exists() || m.compares && !m.holds(v.Bytes):
		c.Out.Int(0)
	default:
		c.DeleteAndLog(c.Args[1])
		c.Out.Int(1)
	}
}

func delex(c *command.Call) {
	var m comparison
	switch {
	case len(c.Args) != 2 && len(c.Args) != 4:
		c.WrongArity()
	case len(c.Args) == 4 && m.takeComparison(c.Args[2:]) == 0:
		c.Out.Error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
	case !m.byDigest || m.parseDigest(c):
		m.deleteIfMet(c, "ERR Key should be of string type if conditions are specified")
	}
}

func delifeq(c *command.Call) {
	m := comparison{compares: true, operand: c.Args[2]}
	m.deleteIfMet(c, command.ErrWrongType)
}
