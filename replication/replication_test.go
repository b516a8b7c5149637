package replication_test

import (
	"bufio"
	"bytes"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/bulk"
	"picket/internal/testkit"
	"picket/replication"
)

var _ = Describe("Backlog", func() {
	It("holds exactly the latest bytes, through wraps and resizes", func() {
		random := rand.New(rand.NewPCG(testkit.Seed(), 0))
		const start = 1000
		b, size, kept := replication.NewBacklog(64, start), 64, 0
		var stream []byte
		for range 2000 {
			if random.IntN(20) == 0 {
				size = 1 + random.IntN(200)
				b.Resize(size)
			}
			piece := make([]byte, random.IntN(90))
			for i := range piece {
				piece[i] = byte(random.Uint32())
			}
			b.Append(piece)
			stream, kept = append(stream, piece...), min(kept+len(piece), size)

			end := int64(start + len(stream))
			Expect([]bool{b.Covers(end + 1), b.Covers(end), b.Covers(end - int64(kept)), b.Covers(end - int64(kept) - 1)}).To(Equal([]bool{false, true, true, false}))
			n := random.IntN(kept + 1)
			Expect(string(b.AppendAfter(nil, end-int64(n)))).To(Equal(string(stream[len(stream)-n:])))
		}
	})

	It("holds large strings in place of copies, and lets go of them as it forgets them", func() {
		const size = 300 << 10
		random, noise := rand.New(rand.NewPCG(testkit.Seed(), 0)), rand.NewChaCha8([32]byte{})
		b, stream, held := replication.NewBacklog(size, 0), []byte(nil), 0
		var buffers []*bulk.Buffer
		for range 200 {
			buffer := bulk.Get(100<<10, 0)
			piece := buffer.Bytes()[:[]int{20, 30 << 10, 100 << 10}[random.IntN(3)]]
			_, _ = noise.Read(piece)
			if b.AppendFrom(piece, buffer); buffer.Shared() {
				held++
			}
			stream, buffers = append(stream[max(len(stream)-size, 0):], piece...), append(buffers, buffer)
			Expect(bytes.Equal(b.AppendAfter(nil, b.End()-int64(b.Len())), stream[max(len(stream)-size, 0):])).To(BeTrue())
		}
		Expect(held).To(BeNumerically(">", 20))
		b.Append(make([]byte, size))
		b.Append(make([]byte, size))
		Expect(buffers).To(HaveEach(WithTransform((*bulk.Buffer).Shared, BeFalse())))
	})

	It("takes memory for what it holds, and not for its size", func() {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		replication.NewBacklog(1<<60, 0).Append(make([]byte, 1<<20))
		runtime.ReadMemStats(&after)
		Expect(after.TotalAlloc - before.TotalAlloc).To(BeNumerically("<", 8<<20))
	})
})

var _ = Describe("History", func() {
	It("includes the previous history up to the fork only", func() {
		h := replication.History{ID: "old"}.Fork("new", 900)
		Expect([]bool{h.Includes("new", 5000), h.Includes("old", 900), h.Includes("old", 901), h.Includes("other", 1)}).To(Equal([]bool{true, true, false, false}))
	})
})

var _ = Describe("a replica's handshake", func() {
	id := strings.Repeat("a", replication.IDLength)
	reader := func(text string) *bufio.Reader { return bufio.NewReader(strings.NewReader(text)) }

	It("asks for the byte after its offset, and overlooks a refused REPLCONF", func() {
		var sent bytes.Buffer
		answer, err := replication.Handshake(reader("+PONG\r\n-ERR no\r\n+OK\r\n\n\n+CONTINUE "+id+"\r\n"), &sent, replication.Request{ID: "old", Offset: 900})
		Expect(err).NotTo(HaveOccurred())
		Expect(answer).To(Equal(replication.Answer{ID: id, Offset: 900}))
		Expect(sent.String()).To(HaveSuffix("PSYNC\r\n$3\r\nold\r\n$3\r\n901\r\n"))
	})

	It("states its version in a REPLCONF of its own, which Redis may refuse", func() {
		var sent bytes.Buffer
		Expect(replication.Handshake(reader("+PONG\r\n+OK\r\n+OK\r\n-ERR no\r\n+FULLRESYNC "+id+" 0\r\n"), &sent, replication.Request{Version: "9.0.0"})).
			To(HaveField("Full", true))
		Expect(sent.String()).To(ContainSubstring("*3\r\n$8\r\nREPLCONF\r\n$7\r\nversion\r\n$5\r\n9.0.0\r\n"))
	})

	It("names a refusal without repeating the password", func() {
		_, err := replication.Handshake(reader("-WRONGPASS invalid\r\n"), io.Discard, replication.Request{Password: "secret"})
		Expect(err).To(MatchError(`the primary answered AUTH with "-WRONGPASS invalid"`))
	})

	DescribeTable("accepts only a whole snapshot",
		func(wire, problem string) {
			in := reader(wire)
			err := replication.ReceiveSnapshot(in, func(body *bufio.Reader) error {
				_, err := io.ReadFull(body, make([]byte, 4))
				return err
			})
			if problem != "" {
				Expect(err).To(MatchError(ContainSubstring(problem)))
				return
			}
			Expect(err).NotTo(HaveOccurred())
			Expect(io.ReadAll(in)).To(BeEquivalentTo("stream"))
		},
		Entry("sized", "\n$4\r\nbodystream", ""),
		Entry("marked", "$EOF:"+id+"\r\nbody"+id+"stream", ""),
		Entry("cut short", "$4\r\nbo", "unexpected EOF"),
		Entry("shorter than declared", "$6\r\nbodyxx", "2 bytes before its declared size"),
		Entry("wrong mark", "$EOF:"+id+"\r\nbodyx"+id, "does not end with its mark"),
		Entry("an error", "-ERR failed\r\n", "in place of a snapshot"),
	)
})
