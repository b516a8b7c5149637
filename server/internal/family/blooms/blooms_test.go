package blooms_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

func TestBlooms(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Bloom filter commands")
}

// The example in Redis's documentation of BF.SCANDUMP: BF.RESERVE bf 0.1 10, and BF.ADD bf item1.
const (
	documentedHeader = "\x01\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x05\x00\x00\x00\x02\x00\x00\x00\b\x00\x00\x00\x00\x00\x00\x00" +
		"@\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x9a\x99\x99\x99\x99\x99\xa9?J\xf7\xd4\x9e\xde\xf0\x18@" +
		"\x05\x00\x00\x00\n\x00\x00\x00\x00\x00\x00\x00\x00"
	documentedBits = "\x01\b\x00\x80\x00\x04 \x00"
)

func withItems(count int, args ...string) []string {
	for i := range count {
		args = append(args, "item "+strconv.Itoa(i))
	}
	return args
}

var _ = DescribeTable("go-redis's methods",
	func(ctx context.Context, protocol int) {
		c := redis.NewClient(&redis.Options{Addr: servertest.Start().Addr, Protocol: protocol})
		DeferCleanup(c.Close)
		Expect(c.BFReserveExpansion(ctx, "f", 0.0001, 2, 3).Result()).To(Equal("OK"))
		Expect(c.BFReserve(ctx, "f", 0.01, 2).Err()).To(MatchError("ERR item exists"))
		Expect(c.BFAdd(ctx, "f", "a").Result()).To(BeTrue())
		Expect(c.BFMAdd(ctx, "f", "a", "b", "c").Result()).To(Equal([]bool{false, true, true}))
		Expect(c.BFExists(ctx, "f", "c").Result()).To(BeTrue())
		Expect(c.BFMExists(ctx, "f", "a", "x").Result()).To(Equal([]bool{true, false}))
		Expect(c.BFMExists(ctx, "none", "a").Result()).To(Equal([]bool{false}))
		Expect(c.BFCard(ctx, "f").Result()).To(BeEquivalentTo(3))
		Expect(c.BFCard(ctx, "none").Result()).To(BeZero())
		size := c.BFInfoSize(ctx, "f").Val().Size
		Expect(size).To(BeNumerically(">", 0))
		Expect(c.BFInfo(ctx, "f").Result()).To(Equal(redis.BFInfo{Capacity: 8, Size: size, Filters: 2, ItemsInserted: 3, ExpansionRate: 3}))

		Expect(c.BFInsert(ctx, "g", &redis.BFInsertOptions{NoCreate: true}, "a").Err()).To(MatchError("ERR not found"))
		Expect(c.BFInsert(ctx, "g", &redis.BFInsertOptions{Capacity: 1, Error: 0.001, NonScaling: true}, "a").Result()).To(Equal([]bool{true}))
		Expect(c.BFMAdd(ctx, "g", "a", "b", "c").Err()).To(MatchError("ERR non scaling filter is full"))
		Expect(c.BFInfoExpansion(ctx, "g").Result()).To(BeZero())

		for chunk := c.BFScanDump(ctx, "f", 0).Val(); chunk.Iter != 0; chunk = c.BFScanDump(ctx, "f", chunk.Iter).Val() {
			Expect(c.BFLoadChunk(ctx, "g", chunk.Iter, chunk.Data).Err()).To(Succeed())
		}
		Expect(c.Dump(ctx, "g").Result()).To(Equal(c.Dump(ctx, "f").Val()))
	},
	Entry("in RESP2", 2), Entry("in RESP3", 3),
)

var _ = Describe("a Bloom filter", func() {
	var n *servertest.Node
	args := []string{"--repl-diskless-sync-delay", "0", "--appendonly", "yes"}
	BeforeEach(func() { n = servertest.Start(args...) })

	It("has the bytes that Redis documents", func() {
		n.Play("BF.RESERVE bf 0.1 10\nBF.ADD bf item1 => :1\n" + `BF.SCANDUMP bf 9 => [:0 ""]`)
		Expect(n.Do("BF.SCANDUMP", "bf", "0").Texts()).To(Equal([]string{"1", documentedHeader}))
		Expect(n.Do("BF.SCANDUMP", "bf", "1").Texts()).To(Equal([]string{"9", documentedBits}))
	})

	It("is a key like any other", func() {
		n.Play(`
			BF.ADD f a
			SET s v
			TYPE f                  => +MBbloom--
			SCAN 0 TYPE MBbloom--   => ["0" ["f"]]
			COPY f g                => :1
			BF.ADD g b              => :1
			BF.MEXISTS f a b        => [:1 :0]
			RENAME g h
			BF.MEXISTS h a b        => [:1 :1]
			GET f                   => -WRONGTYPE Operation against a key holding the wrong kind of value
			BF.ADD s a              => -WRONGTYPE Operation against a key holding the wrong kind of value
			ACL SETUSER u on nopass ~* +@all -@bloom`)
		Expect(n.Ask("ACL DRYRUN u BF.ADD f a")).To(ContainSubstring("no permissions"))
		Expect(n.Do("RESTORE", "r", "0", n.Do("DUMP", "h").Text).String()).To(Equal("+OK"))
		n.Play("BF.MEXISTS r a b c => [:1 :1 :0]\nBF.RESERVE large 0.01 1000000")
		Expect(n.Do("MEMORY", "USAGE", "large").Int).To(BeNumerically("~", 1_380_000, 10_000))
	})

	It("logs all of its settings, and only what it took", func() {
		effects := n.Effects()
		n.Play(`
			BF.ADD f a
			BF.ADD f a
			BF.INSERT g CAPACITY 2 ERROR 0.001 NONSCALING ITEMS a b c d => [:1 :1 -ERR non scaling filter is full]`)
		Expect(effects()).To(Equal([]string{
			"MULTI", "BF.RESERVE f 0.01 100 EXPANSION 2", "BF.MADD f a", "EXEC",
			"MULTI", "BF.RESERVE g 0.001 2 NONSCALING", "BF.MADD g a b", "EXEC",
		}))
	})

	It("is the same after a full sync, the stream and a restart", func() {
		n.Play("BF.RESERVE large 0.001 100000")
		n.Do(withItems(500, "BF.MADD", "large")...)
		replica := servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(n.Port))
		Eventually(replica.Ask, testkit.Patience).WithArguments("EXISTS large").Should(Equal(":1"))
		n.Do(withItems(1000, "BF.MADD", "large")...)
		n.Do(withItems(1000, "BF.MADD", "layered")...)
		n.Play("BF.ADD loaded x")
		n.Do("BF.LOADCHUNK", "loaded", "1", documentedHeader)
		n.Do("BF.LOADCHUNK", "loaded", "9", documentedBits)
		dumps := func(n *servertest.Node) string {
			return n.Ask("DUMP large") + n.Ask("DUMP layered") + n.Ask("DUMP loaded")
		}
		want := dumps(n)
		Eventually(func() bool { return dumps(replica) == want }, testkit.Patience).Should(BeTrue())
		n.Stop()
		n.Start(args...)
		Expect(dumps(n)).To(Equal(want))
	})

	It("loads from the sample of its first format", func() {
		sample, err := os.ReadFile(filepath.Join(testkit.Root(), "testdata", "bloom", "4", "dump.rdb"))
		Expect(err).NotTo(HaveOccurred())
		n.Kill()
		Expect(os.WriteFile(filepath.Join(n.Dir, "dump.rdb"), sample, 0o644)).To(Succeed())
		n.Start()
		n.Play("BF.INFO layered FILTERS => [:3]\nBF.MEXISTS fixed a b c => [:1 :1 :0]\nBF.INFO fixed EXPANSION => [nil]")
		Expect(n.Do(withItems(500, "BF.MEXISTS", "layered")...).Texts()).To(And(HaveLen(500), HaveEach("1")))
	})

	It("refuses absurd settings", func() {
		for _, line := range []string{
			"0 10", "1 10", "nan 10", "-0.1 10", "0.1 0", "0.1 1073741825", "0.1 9223372036854775808", "1e-300 1000000000",
			"0.1 10 EXPANSION -1", "0.1 10 EXPANSION 32769", "0.1 10 EXPANSION", "0.1 10 EXPANSION 2 NONSCALING", "0.1 10 SOON",
		} {
			Expect(n.Ask("BF.RESERVE f "+line)).To(HavePrefix("-ERR"), line)
		}
		for _, line := range []string{"CAPACITY 1", "CAPACITY 1 ITEMS", "NOCREATE ITEMS", "CAPACITY ITEMS a", "a b"} {
			Expect(n.Ask("BF.INSERT f "+line)).To(HavePrefix("-ERR"), line)
		}
		n.Play("DBSIZE => :0\nBF.RESERVE f 0.01 1000000000")
		Expect(n.Ask("DUMP f")).To(ContainSubstring("use BF.SCANDUMP"))
	})

	It("stops growing where it would be absurd", func() {
		n.Play("BF.RESERVE wide 1e-9 32768 EXPANSION 32768\nBF.RESERVE deep 1e-300 1 EXPANSION 1")

		Expect(n.Do(withItems(33000, "BF.MADD", "wide")...).String()).To(HaveSuffix("more than 2 GB]"))
		Expect(n.Do(withItems(200, "BF.MADD", "deep")...).String()).To(ContainSubstring("too many sub-filters"))
	})

	DescribeTable("is refused, and evicts nothing, where it would not fit",
		func(policy string) {
			n.Play("SET k v\nCONFIG SET maxmemory 5mb maxmemory-policy " + policy + "\nBF.RESERVE f 0.0001 1000 EXPANSION 10000")
			Expect(n.Ask("BF.RESERVE g 0.01 10000000")).To(HavePrefix("-OOM"))
			Expect(n.Do(withItems(1100, "BF.MADD", "f")...).String()).To(ContainSubstring("-OOM"))
			n.Play("DBSIZE => :2\nBF.CARD f => :1000")
		},
		Entry(nil, "noeviction"), Entry(nil, "allkeys-lru"),
	)

	It("stays loadable after a header with the highest count", func() {
		n.Do("BF.LOADCHUNK", "f", "1", string(binary.LittleEndian.AppendUint64(nil, 1<<48))+documentedHeader[8:])
		n.Play("BF.ADD f a => :1")
		Expect(n.Do("RESTORE", "g", "0", n.Do("DUMP", "f").Text).String()).To(Equal("+OK"))
	})

	It("refuses hostile chunks", func() {
		const layers, options, expansion, size, bits, rate, hashes, capacity, log2 = 8, 12, 16, 20, 28, 44, 60, 64, 72
		for _, change := range []struct {
			at, width int
			value     uint64
		}{
			{layers, 4, 0}, {layers, 4, math.MaxUint32}, {options, 4, 1}, {expansion, 4, 0}, {size, 8, 0}, {size, 8, 1 << 40}, {size, 8, 1 << 63},
			{bits, 8, 0}, {bits, 8, 65}, {rate, 8, math.Float64bits(math.NaN())}, {hashes, 4, 0}, {hashes, 4, math.MaxUint32},
			{capacity, 8, 0}, {capacity, 8, math.MaxUint64}, {log2, 1, 70},
		} {
			header := []byte(documentedHeader)
			copy(header[change.at:], binary.LittleEndian.AppendUint64(nil, change.value)[:change.width])
			Expect(n.Do("BF.LOADCHUNK", "f", "1", string(header)).String()).To(HavePrefix("-ERR"), fmt.Sprint(change))
		}
		n.Play("BF.LOADCHUNK f 1 short => -ERR received bad data\nBF.LOADCHUNK f 9 12345678 => -ERR not found")
		n.Do("BF.LOADCHUNK", "f", "1", documentedHeader)
		for _, line := range []string{"0 a", "-5 a", "2 ab", "10 a", "10 12345678", "9223372036854775807 a"} {
			Expect(n.Ask("BF.LOADCHUNK f "+line)).To(HavePrefix("-ERR"), line)
		}
	})
})
