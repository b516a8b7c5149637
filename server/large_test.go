package server_test

import (
	"encoding/hex"
	"math/rand/v2"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// largeModel makes up commands on large strings, and knows their replies.
type largeModel struct {
	random *rand.Rand
	noise  string
	values map[string]string
	wire   []byte
	// expected are the texts of the replies to wire. Those of numbers are empty.
	expected []string
}

func newLargeModel() *largeModel {
	m := &largeModel{random: rand.New(rand.NewPCG(testkit.Seed(), 0)), values: map[string]string{}}
	noise := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	m.noise = hex.EncodeToString(noise)
	return m
}

func (m *largeModel) key() string { return strconv.Itoa(m.random.IntN(5)) }

// value draws from few sizes, so that buffers are used again.
func (m *largeModel) value() string {
	sizes := []int{10, 32<<10 + 1, 64 << 10, 100 << 10, 100 << 10, 100 << 10, 300 << 10, 600 << 10}
	return m.noise[m.random.IntN(1<<20):][:sizes[m.random.IntN(len(sizes))]]
}

func (m *largeModel) send(reply string, args ...string) {
	m.wire, m.expected = resp.AppendCommand(m.wire, args...), append(m.expected, reply)
}

func (m *largeModel) step() {
	key, other, value := m.key(), m.key(), m.value()
	old, exists := m.values[key]
	switch choice := m.random.IntN(14); {
	case choice < 2 || !exists:
		m.send("OK", "SET", key, value)
	case choice == 2:
		m.send(old, "SET", key, value, "EX", "1000", "GET")
	case choice == 3:
		m.send("", "APPEND", key, "tail")
		value = old + "tail"
	case choice == 4:
		m.send("", "SETRANGE", key, "1", value[:4])
		value = old[:1] + value[:4] + old[5:]
	case choice == 5:
		m.send(value[:3], "EVAL", "redis.call('SET', KEYS[1], ARGV[1]) redis.call('SETRANGE', KEYS[1], 0, '!') return ARGV[1]:sub(1, 3)", "1", key, value)
		value = "!" + value[1:]
	case choice == 6:
		m.send(old, "GETDEL", key)
		delete(m.values, key)
		return
	case choice == 7:
		m.send("OK", "RENAME", key, other)
		delete(m.values, key)
		key, value = other, old
	case choice == 8 && key != other:
		m.send("", "COPY", key, other, "REPLACE")
		key, value = other, old
	case choice == 9:
		m.send(old[2:], "GETRANGE", key, "2", "-1")
		return
	default:
		m.send(old, "GET", key)
		return
	}
	m.values[key] = value
}

var _ = Describe("large strings", func() {
	It("stay whole for clients, replicas, snapshots and the AOF, whatever follows them in a pipeline", func() {
		logged := []string{"--appendonly", "yes", "--appendfsync", "no"}
		primary := servertest.Start(logged...)
		replica := startReplica(primary)
		second := startReplica(replica, logged...)
		m := newLargeModel()
		for round := range 20 {
			if m.wire, m.expected = nil, nil; round%10 == 5 {
				primary.Do("BGREWRITEAOF")
			}
			for range 1 + m.random.IntN(30) {
				m.step()
			}
			primary.SendRaw(string(m.wire))
			for i, want := range m.expected {
				reply := primary.Receive()
				Expect(reply.Kind != resp.Error && (reply.Kind == resp.Int || reply.Text == want)).To(BeTrue(), "round %d, reply %d: %.40q", round, i, reply.Text)
			}
		}
		expectSameData(primary.Client, replica.Client)
		expectSameData(primary.Client, second.Client)
		Expect(syncCounts(primary.Client)).To(Equal("1 full, 0 partial"))
		for _, n := range []*servertest.Node{primary, second} {
			n.Stop()
			n.Start(logged...)
			for key, value := range m.values {
				Expect(n.Do("GET", key).Text).To(Equal(value), key)
			}
		}
	})
})
