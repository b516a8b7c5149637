package strs

import (
	"math"
	"math/big"
	"strconv"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/longdouble"
)

// increment is the arguments of INCREX. Numbers that were not given are nil.
type increment struct {
	expiry
	by, low, high                    []byte
	float, saturate, onlyIfPermanent bool
}

func (o *increment) parse(args [][]byte) bool {
	for len(args) > 0 {
		used := 2
		switch word, paired := args[0], len(args) > 1; {
		case command.Is(word, "SATURATE"):
			o.saturate, used = true, 1
		case command.Is(word, "ENX"):
			o.onlyIfPermanent, used = true, 1
		case paired && o.by == nil && (command.Is(word, "BYINT") || command.Is(word, "BYFLOAT")):
			o.by, o.float = given(args[1]), command.Is(word, "BYFLOAT")
		case paired && command.Is(word, "LBOUND"):
			o.low = given(args[1])
		case paired && command.Is(word, "UBOUND"):
			o.high = given(args[1])
		default:
			if used = o.take(args, "PERSIST"); used == 0 {
				return false
			}
		}
		args = args[used:]
	}
	return o.timed || !o.onlyIfPermanent
}

// given keeps an empty argument from passing for a missing one.
func given(arg []byte) []byte { return append([]byte{}, arg...) }

const errBounds = "ERR LBOUND can't be greater than UBOUND"

// addInteger replies, and returns the new value unless the key is to be left alone. old is nil for a missing key.
func (o *increment) addInteger(c *command.Call, old []byte) []byte {
	numbers := [...]int64{0, 1, math.MinInt64, math.MaxInt64}
	for i, text := range [...][]byte{old, o.by, o.low, o.high} {
		if text == nil {
			continue
		}
		var ok bool
		if numbers[i], ok = c.Int(text); !ok {
			return nil
		}
	}
	from, by, low, high := numbers[0], numbers[1], numbers[2], numbers[3]
	if low > high {
		c.Out.Error(errBounds)
		return nil
	}
	sum := from + by
	overflows := (sum < from) != (by < 0)
	if overflows {
		sum = math.MaxInt64 ^ by>>63 // the limit on by's side
	}
	result := min(max(sum, low), high)
	skipped := (overflows || result != sum) && !o.saturate
	if skipped {
		result = from
	}
	applied := new(big.Int).Sub(big.NewInt(result), big.NewInt(from))
	if !applied.IsInt64() {
		c.Out.Error("ERR applied increment would overflow")
		return nil
	}
	c.Out.Array(2)
	c.Out.Int(result)
	if c.Out.Int(applied.Int64()); skipped {
		return nil
	}
	return strconv.AppendInt(nil, result, 10)
}

// addFloat is addInteger for BYFLOAT.
func (o *increment) addFloat(c *command.Call, old []byte) []byte {
	var zero longdouble.Number
	numbers := [...]longdouble.Number{zero, zero, longdouble.Inf().Neg(), longdouble.Inf()}
	for i, text := range [...][]byte{old, o.by, o.low, o.high} {
		if text == nil {
			continue
		}
		var ok bool
		if numbers[i], ok = longdouble.Parse(text); !ok {
			c.Out.Error(command.ErrNotFloat)
			return nil
		}
	}
	from, by, low, high := numbers[0], numbers[1], numbers[2], numbers[3]
	if low.Cmp(high) > 0 {
		c.Out.Error(errBounds)
		return nil
	}
	text, finite := longdouble.AppendSum(nil, from, by)
	sum, _ := longdouble.Parse(text)
	result := sum
	if sum.Cmp(low) < 0 {
		result = low
	} else if sum.Cmp(high) > 0 {
		result = high
	}
	applied, _ := longdouble.AppendSum(nil, by, zero)
	beyond := result.Cmp(sum) != 0
	if beyond && finite {
		if !o.saturate {
			result = from
		}
		text, _ = longdouble.AppendSum(nil, result, zero)
		applied, finite = longdouble.AppendSum(nil, result, from.Neg())
	}
	if !finite {
		c.Out.Error(errNotFinite)
		return nil
	}
	c.Out.Array(2)
	replyDecimal(c, text)
	if replyDecimal(c, applied); beyond && !o.saturate {
		return nil
	}
	return text
}

func replyDecimal(c *command.Call, text []byte) {
	if c.Out.RESP3 {
		f, _ := strconv.ParseFloat(string(text), 64) // beyond its range, this is an infinity
		c.Out.Double(f)
	} else {
		c.Out.Bulk(text)
	}
}

func increx(c *command.Call) {
	var o increment
	if !o.parse(c.Args[2:]) {
		c.Out.Error(command.ErrSyntax)
		return
	}
	deadline, ok := o.deadline(c)
	if !ok {
		return
	}
	key := c.Args[1]
	v, ok := c.Write(key, keyspace.String)
	if !ok {
		return
	}
	add, event := o.addInteger, "incrby"
	if o.float {
		add, event = o.addFloat, "incrbyfloat"
	}
	value := add(c, v.Bytes)
	if value == nil {
		return
	}
	storeAndLog(c, key, value, v.Deadline, !o.untimed, event)
	if o.timed && (!o.onlyIfPermanent || v.Deadline == 0) {
		c.ExpireAt(key, deadline)
	} else if o.untimed && v.Deadline != 0 {
		c.Notify(key, command.GenericEvents, "persist")
	}
}
