package command

import "picket/internal/resp"

// Effect builds one command for the journal, without allocating. Finish it with End before starting another.
// An effect must give the same result wherever and whenever it is applied, on Redis 7.0 too.
type Effect struct {
	call *Call
	// count is the number of arguments encoded in body.
	count int
	body  resp.Writer
}

// Emit starts an effect that is logged instead of the command as it was sent. A command may emit several.
func (c *Call) Emit(name string) *Effect {
	c.Emitted = true
	return c.EmitAlso(name)
}

// EmitAlso starts an effect that is logged before the command's own, such as the removal of expired fields.
func (c *Call) EmitAlso(name string) *Effect {
	c.effect.call, c.effect.count = c, 0
	c.effect.body.Rewind(0)
	return c.effect.Word(name)
}

// Arg adds arguments.
func (e *Effect) Arg(args ...[]byte) *Effect {
	arrival := e.call.Keyspace.Arrival
	e.body.Borrows = true
	for _, arg := range args {
		if arrival == nil {
			e.body.Bulk(arg)
		} else {
			e.body.BulkFrom(arg, arrival)
		}
	}
	e.count += len(args)
	return e
}

// Word adds an argument.
func (e *Effect) Word(word string) *Effect {
	e.body.BulkString(word)
	e.count++
	return e
}

// Int adds a number.
func (e *Effect) Int(n int64) *Effect {
	e.body.BulkInt(n)
	e.count++
	return e
}

// Float adds a number, with all the digits needed to read it back.
func (e *Effect) Float(f float64) *Effect {
	var buf [32]byte
	e.body.Bulk(resp.AppendFloat(buf[:0], f))
	e.count++
	return e
}

// End logs the effect.
func (e *Effect) End() {
	out := e.call.Host.Log(e.call.DB)
	out.Array(e.count)
	out.Copy(&e.body, 0, e.body.Begin())
	if e.body.Rewind(0); cap(e.body.Buf) > MaxKeptBuffer {
		e.body.Buf = nil
	}
}
