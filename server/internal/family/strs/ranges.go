package strs

import (
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

func strlen(c *command.Call) {
	if v, ok := c.Read(c.Args[1], keyspace.String); ok {
		c.Out.Int(int64(len(v.Bytes)))
	}
}

func appendTo(c *command.Call) {
	if v, ok := c.Write(c.Args[1], keyspace.String); ok {
		writeAt(c, v, int64(len(v.Bytes)), c.Args[2], "append")
	}
}

func setrange(c *command.Call) {
	offset, ok := c.Int(c.Args[2])
	if !ok {
		return
	}
	if offset < 0 {
		c.Out.Error("ERR offset is out of range")
		return
	}
	v, ok := c.Write(c.Args[1], keyspace.String)
	if !ok {
		return
	}
	if len(c.Args[3]) == 0 {
		c.Out.Int(int64(len(v.Bytes)))
		return
	}
	writeAt(c, v, offset, c.Args[3], "setrange")
}

// writeAt puts data into the command's key, whose value is v, and replies with the new length.
func writeAt(c *command.Call, v keyspace.Value, offset int64, data []byte, event string) {
	if offset > int64(c.Limits.MaxString-len(data)) && c.Expiry != command.KeepExpired || offset > int64(keyspace.MaxBytes-len(data)) {
		c.Out.Error(command.ErrTooLong)
		return
	}
	key := c.Args[1]
	if !v.Exists() {
		c.Put(key, keyspace.Value{Type: keyspace.String})
	}
	if end := int(offset) + len(data); end > len(v.Bytes) {
		v.Bytes = c.Resize(key, end)
	}
	copy(v.Bytes[offset:], data)
	c.Changed(key, command.StringEvents, event)
	c.Out.Int(int64(len(v.Bytes)))
}

func getrange(c *command.Call) {
	start, ok := c.Int(c.Args[2])
	if !ok {
		return
	}
	end, ok := c.Int(c.Args[3])
	if !ok {
		return
	}
	if v, ok := c.Read(c.Args[1], keyspace.String); ok {
		c.ReplyBytes(c.Args[1], substring(v.Bytes, start, end))
	}
}

// substring includes end. As in Redis, an end before the first byte means the first byte.
func substring(s []byte, start, end int64) []byte {
	if start < 0 && end < 0 && start > end {
		return nil
	}
	n := int64(len(s))
	if start < 0 {
		start = max(n+start, 0)
	}
	if end < 0 {
		end = max(n+end, 0)
	}
	if end = min(end, n-1); start > end {
		return nil
	}
	return s[start : end+1]
}
