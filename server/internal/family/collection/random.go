package collection

import (
	"math"
	"math/rand/v2"
	"strconv"

	"picket/server/internal/command"
)

// MaxRepeats bounds a negative count, the one argument that makes a reply of any size from little data.
const MaxRepeats = 10_000_000

// RandomDifferences is the Differences of the commands that use Picks.
const RandomDifferences = "A negative count is refused if it asks for more than 10,000,000 elements, " +
	"or if the reply would be longer than proto-max-bulk-len."

// Picks is the "count [WITH...]" of SRANDMEMBER, HRANDFIELD and ZRANDMEMBER.
type Picks struct {
	// Count allows repeats if it is negative.
	Count int64
	// Pairs is true if each element comes with its value or score.
	Pairs bool
}

// ParsePicks reads the arguments from the count on. pairsWord is empty if the command has none.
func ParsePicks(c *command.Call, pairsWord string) (p Picks, ok bool) {
	options := c.Args[3:]
	if pairsWord == "" && len(options) > 0 {
		c.Out.Error(command.ErrSyntax)
		return p, false
	}
	if p.Count, ok = c.Int(c.Args[2]); !ok {
		return p, false
	}
	p.Pairs = len(options) > 0
	switch {
	case p.Count == math.MinInt64:
		c.Out.Error("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	case len(options) > 1 || p.Pairs && !command.Is(options[0], pairsWord):
		c.Out.Error(command.ErrSyntax)
	case p.Pairs && max(p.Count, -p.Count) > math.MaxInt64/2:
		c.Out.Error("ERR value is out of range")
	default:
		return p, true
	}
	return p, false
}

// Reply picks from length elements, and has write put out element i, or both halves of its pair.
func (p Picks) Reply(c *command.Call, length int, write func(i int)) {
	switch {
	case length == 0:
		c.Out.Array(0)
	case p.Count >= 0:
		count := int(min(p.Count, int64(length)))
		OpenList(c, count, p.Pairs)
		distinct(length, count, func(i int) {
			OpenItem(c, p.Pairs)
			write(i)
		})
	case -p.Count > MaxRepeats:
		c.Out.Error("ERR value is out of range, a negative count can ask for at most " + strconv.Itoa(MaxRepeats) + " elements")
	default:
		p.replyWithRepeats(c, length, write)
	}
}

func (p Picks) replyWithRepeats(c *command.Call, length int, write func(i int)) {
	start := c.Out.Begin()
	OpenList(c, int(-p.Count), p.Pairs)
	for range -p.Count {
		if int(c.Out.Begin()-start) > c.Limits.MaxString {
			c.Out.Rewind(start)
			c.Out.Error("ERR value is out of range, the reply would be longer than proto-max-bulk-len")
			return
		}
		OpenItem(c, p.Pairs)
		write(rand.IntN(length))
	}
}

// distinct visits count different numbers below length: all of them in order, or
// else the start of a shuffle, of which only the swaps are stored.
func distinct(length, count int, visit func(i int)) {
	if count == length {
		for i := range length {
			visit(i)
		}
		return
	}
	swapped := make(map[int]int, count)
	at := func(i int) int {
		if moved, ok := swapped[i]; ok {
			return moved
		}
		return i
	}
	for i := range count {
		j := i + rand.IntN(length-i)
		visit(at(j))
		swapped[j] = at(i)
	}
}

// OpenList starts a reply of count items. Pairs are flat in RESP2 and nested in RESP3.
func OpenList(c *command.Call, count int, pairs bool) {
	if pairs && !c.Out.RESP3 {
		count *= 2
	}
	c.Out.Array(count)
}

// OpenItem starts one item of OpenList's.
func OpenItem(c *command.Call, pairs bool) {
	if pairs && c.Out.RESP3 {
		c.Out.Array(2)
	}
}
