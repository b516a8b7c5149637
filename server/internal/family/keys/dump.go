package keys

import (
	"errors"
	"math"

	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/codec"
)

func dump(c *command.Call) {
	v := c.Lookup(c.Args[1])
	if !v.Exists() {
		c.Out.Null()
		return
	}
	if v.Type == keyspace.Bloom && v.Object.MemoryUsage() > c.Limits.MaxString {
		c.Out.Error("ERR the filter is larger than proto-max-bulk-len, so RESTORE would refuse it: use BF.SCANDUMP")
		return
	}
	payload, err := codec.Dump(v, c.Limits.Compress)
	if err != nil {
		c.Out.Error("ERR cannot serialize the value: " + err.Error())
		return
	}
	c.Out.Bulk(payload)
}

const notGiven = -1

type restoreOptions struct {
	replace           bool
	ttlForm           command.TimeForm
	idleSeconds, freq int64
}

func parseRestore(c *command.Call) (o restoreOptions, ok bool) {
	o = restoreOptions{ttlForm: command.PX, idleSeconds: notGiven, freq: notGiven}
	for i := 4; i < len(c.Args); i++ {
		ok = true
		switch arg, more := c.Args[i], i+1 < len(c.Args); {
		case command.Is(arg, "REPLACE"):
			o.replace = true
		case command.Is(arg, "ABSTTL"):
			o.ttlForm = command.PXAT
		case command.Is(arg, "IDLETIME") && more && o.freq == notGiven:
			i++
			o.idleSeconds, ok = c.IntBetween(c.Args[i], 0, math.MaxInt64, "ERR Invalid IDLETIME value, must be >= 0")
		case command.Is(arg, "FREQ") && more && o.idleSeconds == notGiven:
			i++
			o.freq, ok = c.IntBetween(c.Args[i], 0, math.MaxUint8, "ERR Invalid FREQ value, must be >= 0 and <= 255")
		default:
			c.Out.Error(command.ErrSyntax)
			ok = false
		}
		if !ok {
			return o, false
		}
	}
	return o, true
}

// readPayload decodes RESTORE's payload. It also returns the payload to log: the same one,
// unless its version is one that a Redis 7.0 replica would refuse.
func readPayload(c *command.Call) (v keyspace.Value, logged []byte, ok bool) {
	logged = c.Args[3]
	r, err := rdb.NewPayloadReader(logged)
	if err != nil {
		c.Out.Error("ERR DUMP payload version or checksum are wrong")
		return v, nil, false
	}
	rec, err := r.Next()
	if err == nil {
		v, err = codec.Decode(r, rec, c.Limits, &c.Scratch)
	}
	if err == nil && r.Version() > rdb.VersionBase {
		logged, err = codec.Dump(v, c.Limits.Compress)
	}
	if errors.Is(err, rdb.ErrForeign) {
		c.Out.Error("ERR Bad data format: " + err.Error())
	} else if err != nil {
		c.Out.Error("ERR Bad data format")
	}
	return v, logged, err == nil
}

func restore(c *command.Call) {
	o, ok := parseRestore(c)
	if !ok {
		return
	}
	to := place{c.DB, c.Args[1]}
	taken := to.taken(c)
	if taken && !o.replace {
		c.Out.Error("BUSYKEY Target key name already exists.")
		return
	}
	deadline, ok := c.IntBetween(c.Args[2], 0, math.MaxInt64, "ERR Invalid TTL value, must be >= 0")
	if !ok {
		return
	}
	v, payload, ok := readPayload(c)
	if ok && deadline != 0 {
		v.Deadline, ok = c.Deadline(deadline, o.ttlForm)
	}
	if !ok {
		return
	}
	c.Out.OK()
	if v.Deadline != 0 && c.AlreadyDue(v.Deadline) {
		if taken {
			c.DeleteAndLog(to.key)
		}
		return
	}
	to.create(c, v)
	switch usage := &c.Keyspace.Usage; {
	case usage.LFU && o.freq != notGiven:
		c.Table().SetClock(to.key, usage.ClockForFrequency(int(o.freq)))
	case !usage.LFU && o.idleSeconds != notGiven:
		c.Table().SetClock(to.key, usage.ClockForIdle(o.idleSeconds))
	}
	to.changed(c, "restore")
	c.Emit("RESTORE").Arg(to.key).Int(v.Deadline).Arg(payload).Arg(c.Args[4:]...).Word("ABSTTL").End()
}
