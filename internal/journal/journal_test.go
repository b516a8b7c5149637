package journal_test

import (
	"bytes"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/aof"
	"picket/internal/journal"
	"picket/internal/resp"
)

func TestJournal(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Journal")
}

type sink struct {
	sent, stored []byte
	end          aof.Point
}

func (s *sink) Send(stream []byte)                { s.sent = append(s.sent, stream...) }
func (s *sink) Store(units []byte, end aof.Point) { s.stored, s.end = append(s.stored, units...), end }

// text shows a stream as "SELECT 0; SET k v".
func text(stream []byte) string {
	var commands []string
	for parser := (resp.Parser{MaxBulk: 1 << 20}); len(stream) > 0; {
		args, size, err := parser.Parse(stream, nil)
		ExpectWithOffset(1, size, err).To(BeNumerically(">", 0))
		commands, stream = append(commands, string(bytes.Join(args, []byte(" ")))), stream[size:]
	}
	return strings.Join(commands, "; ")
}

var _ = Describe("A journal", func() {
	var j *journal.Journal
	var out *sink
	BeforeEach(func() {
		out = &sink{}
		j = journal.New("first", 1<<10, out)
		j.Stored = true
	})
	write := func(w *resp.Writer, command string) { w.Buf = resp.AppendCommand(w.Buf, strings.Fields(command)...) }
	unit := func(db int, commands ...string) {
		for _, command := range commands {
			write(j.Change(db), command)
		}
		j.EndUnit()
	}

	It("wraps a unit of several effects, and commits none that is open", func() {
		unit(0, "SET a 1")
		unit(0, "DEL a", "SET b 2")
		write(j.Change(3), "SET c 3")
		Expect(j.Dependency()).To(Equal(journal.Unplaced))
		j.Commit()
		Expect(text(out.sent)).To(Equal("SELECT 0; SET a 1; MULTI; DEL a; SET b 2; EXEC"))
		Expect(out.end.Position).To(Equal(aof.Position{ReplID: "first", Offset: int64(len(out.sent))}))
		j.EndUnit()
		j.Commit()
		Expect(text(out.stored)).To(HaveSuffix("EXEC; SELECT 3; SET c 3"))
	})

	It("keeps heartbeats from the AOF, and no reply depends on them", func() {
		j.AsksForAcks = true
		unit(0, "SET a 1")
		change := j.LastChange()
		write(j.Heartbeat(), "PUBLISH c m")
		j.EndUnit()
		j.Ping()
		Expect(text(out.sent)).To(Equal("SELECT 0; SET a 1; REPLCONF GETACK *; PUBLISH c m; PING"))
		Expect(text(out.stored)).To(Equal("SELECT 0; SET a 1"))
		Expect(j.Dependency()).To(Equal(change))
		Expect(out.end).To(Equal(aof.Point{Mark: change.Mark, Position: aof.Position{ReplID: "first", Offset: int64(len(out.sent))}}))
	})

	DescribeTable("gives a change a mark that nothing before it has had", func(before func()) {
		unit(0, "SET a 1")
		j.Commit()
		before()
		used := j.End().Mark
		unit(0, "SET b 2")
		j.Commit()
		Expect(j.LastChange().Mark).To(And(BeNumerically(">", used), Equal(out.end.Mark)))
	},
		Entry("after a commit", func() {}),
		Entry("after a fork", func() { j.Fork("second") }),
		Entry("after the data was replaced", func() { j.NextMark() }),
	)

	It("stores a replica's own writes, and leaves its stream as the primary's", func() {
		j.Forward(nil, resp.AppendCommand(nil, "SET", "a", "1"), 0, true)
		offset := j.Offset()
		write(j.Change(2), "SET own 1")
		j.EndLocalUnit()
		Expect(text(out.sent)).To(Equal("SET a 1"))
		Expect(text(out.stored)).To(Equal("SET a 1; SELECT 2; SET own 1; SELECT 0"))
		Expect(j.LastChange()).To(Equal(journal.Point{Offset: offset, Mark: out.end.Mark}))
	})

	It("knows the database that was selected at each offset", func() {
		unit(1, "SET a 1")
		first := j.Offset()
		unit(2, "SET b 2")
		Expect([]int{j.DBAt(0), j.DBAt(first), j.DBAt(j.Offset())}).To(Equal([]int{0, 1, 2}))
	})

	It("takes nothing more once abandoned", func() {
		unit(0, "SET a 1")
		write(j.Change(0), "SET half 1")
		j.Abandon()
		j.EndUnit()
		unit(0, "SET later 1")
		j.Commit()
		Expect(text(out.sent)).To(Equal("SELECT 0; SET a 1"))
	})
})
