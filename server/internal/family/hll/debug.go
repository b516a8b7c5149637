package hll

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"picket/server/internal/command"
)

func pfdebug(c *command.Call) {
	action, key := c.Args[1], c.Args[2]
	v := c.Current(key)
	s, ok := asSketch(c, v)
	switch {
	case !ok:
	case s == nil:
		c.Out.Error("ERR The specified key does not exist")
	case command.Is(action, "ENCODING"):
		c.Out.Simple([...]string{dense: "dense", sparse: "sparse"}[s[encodingAt]])
	case command.Is(action, "DECODE") && s.isDense():
		c.Out.Error("ERR HLL encoding is not sparse")
	case command.Is(action, "DECODE"):
		c.Out.BulkString(describeRuns(s))
	case command.Is(action, "TODENSE") || command.Is(action, "GETREG"):
		densify(c, s, v.Deadline)
	default:
		c.Out.Error("ERR Unknown PFDEBUG subcommand '" + string(action) + "'")
	}
}

func densify(c *command.Call, s sketch, deadline int64) {
	converted := int64(0)
	if !s.isDense() {
		if s = editable(c, s).toDense(); s == nil {
			c.Out.Error(errCorrupt)
			return
		}
		store(c, c.Args[2], s, deadline)
		c.Changed(c.Args[2], command.StringEvents, "")
		converted = 1
	}
	if command.Is(c.Args[1], "TODENSE") {
		c.Out.Int(converted)
		return
	}
	c.Out.Array(registers)
	for i := range registers {
		c.Out.Int(int64(s.denseAt(i)))
	}
}

func describeRuns(s sketch) string {
	var words []string
	for at := headerSize; ; {
		r, size := s.runAt(at)
		switch {
		case size == 0:
			return strings.Join(words, " ")
		case r.value > 0:
			words = append(words, fmt.Sprintf("v:%d,%d", r.value, r.length))
		case size == 1:
			words = append(words, fmt.Sprintf("z:%d", r.length))
		default:
			words = append(words, fmt.Sprintf("Z:%d", r.length))
		}
		at += size
	}
}

func pfselftest(c *command.Call) {
	const elements, standardErrors = 100000, 6
	tolerance := standardErrors * 1.04 / math.Sqrt(registers)
	var plain counters
	s := appendEmpty(nil)
	for n, checkpoint := 1, 1; n <= elements; n++ {
		index, rank := observe([]byte(strconv.Itoa(n)))
		plain[index] = max(plain[index], rank)
		s, _ = s.raise(index, rank, c.Limits.HLLSparseMaxBytes)
		if n < checkpoint {
			continue
		}
		checkpoint *= 10
		var decoded counters
		if !s.mergeInto(&decoded) || decoded != plain {
			c.Out.Error(fmt.Sprintf("TESTFAILED the encoded registers are wrong after %d elements", n))
			return
		}
		if estimate := plain.estimate(); math.Abs(float64(estimate)-float64(n)) > math.Ceil(tolerance*float64(n)) {
			c.Out.Error(fmt.Sprintf("TESTFAILED %d elements are estimated as %d", n, estimate))
			return
		}
	}
	c.Out.OK()
}
