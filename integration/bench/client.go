package main

import (
	"bufio"
	"errors"
	"strconv"
	"time"

	"picket/internal/resp"
	"picket/internal/respconn"
)

// client is a connection whose errors end the trial.
type client struct {
	conn *respconn.Conn
	in   *bufio.Reader
}

func dial(port string) (*client, error) {
	conn, err := respconn.Dial("127.0.0.1:"+port, patience)
	if err != nil {
		return nil, err
	}
	return &client{conn, conn.In}, nil
}

func (c *client) try(args ...string) resp.Value { return must(c.conn.Do(args...)) }

func (c *client) do(args ...string) resp.Value {
	reply := c.try(args...)
	if reply.Kind == resp.Error {
		check(errors.New(args[0] + ": " + reply.Text))
	}
	return reply
}

func (c *client) info(section, field string) string { return must(c.conn.Info(section, field)) }

// window is how many commands each sends before it reads their replies.
const window = 200

// each sends count commands, whose replies must be single lines. add appends the i-th.
func (c *client) each(count int, add func(wire []byte, i int) []byte) {
	var wire []byte
	for first := 0; first < count; first += window {
		n := min(window, count-first)
		wire = wire[:0]
		for i := range n {
			wire = add(wire, first+i)
		}
		check(c.conn.SetDeadline(time.Now().Add(patience)))
		must(c.conn.Write(wire))
		for range n {
			if line := must(c.in.ReadSlice('\n')); line[0] == '-' {
				check(errors.New(string(line)))
			}
		}
	}
}

// name spells a number in 16 bytes, as redis-benchmark does its keys.
func name(prefix string, i int) string { return prefix + ":" + strconv.Itoa(1e12 + i)[1:] }

const value = "0123456789abcdef"

// scattered visits each number below count once, in an order that has no locality.
func scattered(i, count int) int { return int(uint64(i) * 2_654_435_761 % uint64(count)) }

func (c *client) fill(count int) {
	c.each(count, func(wire []byte, i int) []byte { return resp.AppendCommand(wire, "SET", name("key", i), value) })
}

func (c *client) fillSortedSet(key string, count int) {
	c.each(count, func(wire []byte, i int) []byte {
		return resp.AppendCommand(wire, "ZADD", key, strconv.Itoa(scattered(i, count)), name("mem", i))
	})
}

func (c *client) saving() bool { return c.info("persistence", "rdb_bgsave_in_progress") == "1" }

func (c *client) awaitSave() {
	await("the snapshot", func() bool {
		time.Sleep(10 * time.Millisecond)
		return !c.saving()
	})
}
