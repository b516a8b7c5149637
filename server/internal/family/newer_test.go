package family_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/replication"
	"picket/server/internal/servertest"
)

// The commands of Redis 7.4 and 8, and of Valkey. The expected replies are those of their documentation.

const (
	// threeRead leaves the entries 1-0 to 3-0 pending for c in group g, and 4-0 unread.
	threeRead = `
		XGROUP CREATE s g 0 MKSTREAM
		XADD s 1 f a
		XADD s 2 f b
		XADD s 3 f c
		XREADGROUP GROUP g c STREAMS s >
		XADD s 4 f d`
	// alsoRead has a second group, h, read and keep 1-0 and 2-0.
	alsoRead = "\nXGROUP CREATE s h 0\nXREADGROUP GROUP h c COUNT 2 STREAMS s >"
)

var _ = DescribeTable("newer commands",
	func(transcript string) { servertest.Start().Play(transcript) },
	Entry("compare strings", `
		SET k a IFEQ a                   => nil
		SET k "Hello world" IFNE a EX 100 => +OK
		DIGEST k                         => "b6acb9d84a38ff74"
		SET k b IFDNE b6acb9d84a38ff74   => nil
		SET k b IFDEQ B6ACB9D84A38FF74 KEEPTTL GET => "Hello world"
		TTL k                            => :100
		SET k c IFEQ x GET               => "b"
		SET k c IFEQ b                   => +OK
		TTL k                            => :-1
		SET k d IFEQ c NX                => -ERR syntax error
		SET k d IFEQ c IFNE x            => -ERR syntax error
		SET k d IFDEQ 12                 => -ERR must be exactly 16 hexadecimal characters
		DELEX k IFNE c                   => :0
		DELIFEQ k x                      => :0
		DELIFEQ k c                      => :1
		DELEX k IFNE c                   => :0
		DIGEST k                         => nil
		RPUSH l a
		SET l a IFNE a                   => `+wrongType+`
		DELIFEQ l a                      => `+wrongType+`
		DELEX l                          => :1
		ACL SETUSER w on nopass %W~* +@all
		ACL DRYRUN w SET k IFEQ          => +OK
		ACL DRYRUN w SET k v IFEQ guess  => "User w has no permissions to access the 'k' key"`),
	Entry("MSETEX", `
		MSETEX 2 a 1 b 2 NX EX 100       => :1
		MSETEX 2 b 3 c 3 NX              => :0
		MSETEX 2 b 3 c 3 XX              => :0
		MSETEX 2 b 4 c 4 KEEPTTL         => :1
		MSETEX 1 a 5                     => :1
		MGET a b c                       => ["5" "4" "4"]
		TTL a                            => :-1
		TTL b                            => :100
		MSETEX 2 a 1 b                   => -ERR wrong number of key-value pairs
		MSETEX 1 a 1 GET                 => -ERR syntax error
		COMMAND GETKEYS MSETEX 2 a 1 b 2 EX 5 => ["a" "b"]`),
	Entry("INCREX", `
		INCREX n UBOUND 0                => [:0 :0]
		EXISTS n                         => :0
		INCREX n BYINT 99 EX 100 ENX     => [:99 :99]
		INCREX n BYINT 5 UBOUND 100 PERSIST => [:99 :0]
		INCREX n BYINT 5 UBOUND 100 SATURATE EX 5 ENX => [:100 :1]
		TTL n                            => :100
		INCREX n BYINT 9223372036854775807 => [:100 :0]
		INCREX n BYFLOAT 0.25 PERSIST    => ["100.25" "0.25"]
		TTL n                            => :-1
		INCREX n BYFLOAT -200 LBOUND 0.5 => ["100.25" "0"]
		INCREX n BYFLOAT -200 LBOUND 0.5 SATURATE => ["0.5" "-99.75"]
		INCREX n                         => -ERR value is not an integer or out of range
		INCREX n BYFLOAT inf             => -ERR increment would produce NaN or Infinity
		INCREX n ENX                     => -ERR syntax error
		SET m -9223372036854775807
		INCREX m BYINT -5 SATURATE       => [:-9223372036854775808 :-1]
		INCREX m LBOUND 5 SATURATE       => -ERR applied increment would overflow`),
	Entry("BITOP", `
		MSET x "\xd8\x01" y "\x19" z "\x6c\x00\x02"
		BITOP DIFF r x y z   => :3
		GET r                => "\x80\x01\x00"
		BITOP DIFF1 r x y z  => :3
		GET r                => "%\x00\x02"
		BITOP ANDOR r x y z  => :3
		GET r                => "X\x00\x00"
		BITOP ONE r x y z    => :3
		GET r                => "\xa5\x01\x02"
		BITOP DIFF r x       => -ERR BITOP DIFF must be called with at least two source keys.`),
	Entry("on hashes", `
		HSETEX h FXX FIELDS 1 a 1                  => :0
		HSETEX h XX FIELDS 1 a 1                   => :0
		EXISTS h                                   => :0
		HSETEX h FNX EX 100 FIELDS 2 a 1 b 2       => :1
		HSETEX h FNX FIELDS 2 b 3 c 3              => :0
		HSETEX h FIELDS 2 a 4 c 4 KEEPTTL          => :1
		HSETEX h FIELDS 1 b 5                      => :1
		HTTL h FIELDS 3 a b c                      => [:100 :-1 :-1]
		HGETEX h EX 200 FIELDS 2 b x               => ["5" nil]
		HGETEX h PERSIST FIELDS 1 a                => ["4"]
		HGETEX h FIELDS 1 b                        => ["5"]
		HEXPIRE h 300 FIELDS 2 b c NX              => [:0 :1]
		HTTL h FIELDS 3 a b c                      => [:-1 :200 :300]
		HSETEX h EX 5 KEEPTTL FIELDS 1 a 1         => -ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified
		HSETEX h EX 5 FIELDS 0 a                   => -ERR invalid number of fields
		HGETEX h EXAT 1 FIELDS 1 c                 => ["4"]
		HSETEX h PX 0 FIELDS 1 b 6                 => :1
		HGETDEL h FIELDS 3 a a b                   => ["4" nil nil]
		EXISTS h                                   => :0`),
	Entry("LMOVEM", `
		RPUSH l 1 2 3 4 5 6
		LMOVEM l m LEFT LEFT COUNT 2 OBO     => ["2" "1"]
		LMOVEM l m LEFT LEFT EXACTLY 5 BULK  => nil
		LMOVEM l l LEFT LEFT EXACTLY 2 OBO   => ["4" "3"]
		LMOVEM l m RIGHT RIGHT COUNT 2 BULK  => ["5" "6"]
		LMOVEM l m RIGHT LEFT COUNT 9 BULK   => ["4" "3"]
		LRANGE m 0 -1                        => ["4" "3" "2" "1" "5" "6"]
		LMOVEM m l LEFT RIGHT                => ["4"]
		LMOVEM m l LEFT RIGHT COUNT 1        => -ERR syntax error`),
	Entry("on sets and sorted sets", `
		SADD s a b c
		SADD t c d
		SUNIONCARD 2 s t APPROX LIMIT 0         => :4
		SDIFFCARD 2 s t                         => :2
		ZADD y 1 a 2 b 3 c 4 d
		ZUNION 2 y t WEIGHTS 1 5 AGGREGATE COUNT WITHSCORES => ["a" "1" "b" "1" "c" "6" "d" "6"]
		ZSCAN y 0 NOSCORES                      => ["0" ["a" "b" "c" "d"]]
		ZMOVE y z MAX                           => [["d" "4"]]
		ZMOVE y z BYSCORE (1 +inf COUNT 1       => [["b" "2"]]
		ZMOVEMEMBER y z XX MEMBERS 1 a          => nil
		ZMOVEMEMBER y z MEMBERS 4 c x a c       => [["c" "3"] ["a" "1"]]
		EXISTS y                                => :0
		ZCARD z                                 => :4`),
	Entry("MOVE with REPLACE", `
		SET k old
		MOVE k 1
		MOVE k 1 REPLACE => :0
		SET k new
		MOVE k 1         => :0
		MOVE k 1 REPLACE => :1
		SELECT 1
		GET k            => "new"`),
	Entry("GEOSEARCH in a polygon", `
		GEOADD Sicily 13.361389 38.115556 Palermo 15.087269 37.502669 Catania 12.758489 38.788135 edge1 17.241510 38.788135 edge2
		GEOSEARCH Sicily BYPOLYGON 5 12.41098696654226 38.05033923003755 15.107936245794182 38.00616649901906 `+
		`18.148439288534455 38.63804787603499 17.80831874257693 39.50316813110968 12.458468633214036 38.57719533463012 ASC WITHDIST`+
		` => [["Palermo" "166482.0159"] ["edge2" "180861.7725"]]
		GEOSEARCH Sicily BYPOLYGON 9999999999 1 1 2 2 3 3 => -ERR GEOSEARCH BYPOLYGON must have at least 3 vertices`),
	Entry("XDELEX and XACKDEL", threeRead+alsoRead+`
		XDELEX s ACKED IDS 3 1 4 9      => [:2 :2 :-1]
		XACKDEL s g ACKED IDS 2 1 4     => [:2 :-1]
		XACKDEL s h ACKED IDS 1 1       => [:1]
		XDELEX s IDS 1 2                => [:1]
		XPENDING s h                    => [:1 "2-0" "2-0" [["c" "1"]]]
		XDELEX s IDS 2 2 3 DELREF       => [:-1 :1]
		XPENDING s g                    => [:0 nil nil nil]
		XLEN s                          => :1
		XDELEX none IDS 1 1             => [:-1]
		XDELEX s ACKED DELREF IDS 1 1   => -ERR syntax error`),
	Entry("trims that heed groups", threeRead+`
		XACK s g 1 3
		XTRIM s MAXLEN 0 ACKED          => :2
		XRANGE s - +                    => [["2-0" ["f" "b"]] ["4-0" ["f" "d"]]]
		XADD s DELREF MINID 3 5 f e     => "5-0"
		XPENDING s g                    => [:0 nil nil nil]
		XLEN s                          => :2`),
	Entry("XNACK", threeRead+`
		XNACK s g SILENT IDS 2 3 4      => :1
		XNACK s g FATAL IDS 1 4 FORCE   => :1
		XPENDING s g IDLE 5000 3 + 9    => [["3-0" "" :-1 :0] ["4-0" "" :-1 :9223372036854775807]]
		XPENDING s g                    => [:4 "1-0" "4-0" [["c" "2"]]]
		XAUTOCLAIM s g d 9000000000000000 0 JUSTID => ["0-0" ["3-0" "4-0"] []]
		XNACK s none FAIL IDS 1 1       => -NOGROUP No such key 's' or consumer group 'none'`),
	Entry("XREAD's limits, and its last entry", threeRead+`
		XREAD STREAMS s none + +                    => [["s" [["4-0" ["f" "d"]]]]]
		XREAD COUNT 1 MAXCOUNT 2 STREAMS s s s 0 1 2 => [["s" [["1-0" ["f" "a"]]]] ["s" [["2-0" ["f" "b"]]]]]
		XREAD MAXSIZE 1 STREAMS s s 0 0             => [["s" [["1-0" ["f" "a"]]]]]
		XREADGROUP GROUP g c MAXCOUNT 1 STREAMS s 0 => [["s" [["1-0" ["f" "a"]]]]]`),
)

var _ = Describe("XREADGROUP CLAIM", func() {
	It("takes the entries that have been idle longest, and then new ones", func() {
		n := servertest.Start()
		n.Play(threeRead + "\nXCLAIM s g c 0 1 IDLE 500000\nXNACK s g FAIL IDS 1 3")
		read := func(count string) (got []string) {
			for _, e := range n.Do("XREADGROUP", "GROUP", "g", "d", "COUNT", count, "CLAIM", "400000", "STREAMS", "s", ">").Items[0].Items[1].Items {
				got = append(got, fmt.Sprint(e.Items[0].Text, " ", e.Items[2].Int >= 400000, " ", e.Items[3].Int))
			}
			return got
		}
		Expect(read("1")).To(Equal([]string{"3-0 true 1"}))
		Expect(read("9")).To(Equal([]string{"1-0 true 2", "4-0 false 0"}))
	})

	It("wakes when an entry has been idle for long enough, but not during a pause", func() {
		n := servertest.Start()
		n.Play(threeRead + "\nXGROUP SETID s g $")
		const read = "XREADGROUP GROUP g d COUNT 1 BLOCK 0 CLAIM 50 STREAMS s >"
		n.Play("XACK s g 2 3\nXCLAIM s g c 0 1")
		Expect(n.Ask(read)).To(HavePrefix(`[["s" [["1-0"`))

		c := blocked(n, strings.Replace(read, "50", "1000000", 1))
		n.Play("MULTI\nXCLAIM s g c 0 1 IDLE 999950\nXADD s 5 f e\nXDEL s 5\nCLIENT PAUSE 100000 WRITE\nEXEC")
		Expect(c.TryReceive(200 * time.Millisecond)).Error().To(MatchError(os.ErrDeadlineExceeded))
		n.Play("CLIENT UNPAUSE")
		Expect(c.Next()).To(HavePrefix(`[["s" [["1-0"`))
	})

	It("wakes when an entry is released", func() {
		n := servertest.Start()
		n.Play(threeRead + "\nXGROUP SETID s g $")
		c := blocked(n, "XREADGROUP GROUP g d BLOCK 0 CLAIM 1000000 STREAMS s >")
		n.Play("XNACK s g FAIL IDS 1 2")
		Expect(c.Next()).To(HavePrefix(`[["s" [["2-0" ["f" "b"] :`))
	})
})

var _ = It("waits in BLMOVEM for all that it needs, and in BZMOVE and XREAD + for the first", func() {
	n := servertest.Start()
	lists, zsets, streams := blocked(n, "BLMOVEM l m LEFT RIGHT 0 EXACTLY 2 BULK"), blocked(n, "BZMOVE y z MIN 0 COUNT 5"), blocked(n, "XREAD BLOCK 0 STREAMS s +")
	n.Play("RPUSH l a\nRPUSH l b\nZADD y 1 a\nXADD s 1 f v")
	Expect([]string{lists.Next(), zsets.Next(), streams.Next()}).To(Equal([]string{`["a" "b"]`, `[["a" "1"]]`, `[["s" [["1-0" ["f" "v"]]]]]`}))
})

var _ = Describe("an idempotent XADD", func() {
	header := func(n *servertest.Node) string {
		n.Play("SAVE")
		file, err := os.ReadFile(filepath.Join(n.Dir, "dump.rdb"))
		Expect(err).NotTo(HaveOccurred())
		return string(file[:9])
	}

	It("adds once, also after a failover or a restart", func() {
		n := startPrimary()
		replica := replicaAt(n.Port)
		named, hashed := n.Ask("XADD s IDMP p 1 * f v"), n.Ask("XADD s IDMPAUTO p * a 1 b 2")
		repeated := "XADD s IDMP p 1 * other value => " + named + "\nXADD s IDMPAUTO p * b 2 a 1 => " + hashed + "\nXLEN s => :2"
		n.Play(repeated + "\nWAIT 1 0")
		replica.Play("REPLICAOF NO ONE\n" + repeated)

		Expect(header(n)).To(Equal("REDIS0013"))
		n.Kill()
		n.Start()
		n.Play(repeated)
		Expect(n.Ask("XINFO STREAM s")).To(ContainSubstring(`"pids-tracked" :1 "iids-tracked" :2 "iids-added" :2 "iids-duplicates" :4`))
	})

	It("forgets by number and by age, and then needs no newer format", func() {
		n := servertest.Start()
		n.Play(`
			XADD s 1 f v
			XIDMPRECORD s p old 1-0
			XADD s IDMP p old * f v
			XLEN s => :2
			XCFGSET s IDMP-MAXSIZE 1
			XADD s IDMP p a * f v
			COPY s t
			XADD s IDMP p b * f v
			XADD s IDMP p a * f v
			XLEN s => :5
			XADD t IDMP p a * f v
			XLEN t => :3
			DEL t
			XADD s IDMP p a 9 f v => -ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs
			XCFGSET s IDMP-MAXSIZE 100
			XADD s IDMP p a * f v
			XADD s 99999999999999 f v`)
		Expect(header(n)).To(Equal("REDIS0010"))
	})
})

var _ = It("logs a field's deadline as Redis 7.4 does", func() {
	Expect(effectsOf(`
		HSETEX h PXAT 99999999999999 FIELDS 2 a 1 b 2
		HSETEX h KEEPTTL FIELDS 2 a 3 c 3
		HGETEX h PERSIST FIELDS 2 b c`)).To(Equal("MULTI; HSET h a 1 b 2; HPEXPIREAT h 99999999999999 FIELDS 2 a b; EXEC; " +
		"MULTI; HSET h a 3 c 3; HPEXPIREAT h 99999999999999 FIELDS 1 a; EXEC; HPERSIST h FIELDS 1 b"))
})

var _ = Describe("what a newer primary logs applies", func() {
	const log = `SELECT 0
		HSETEX h KEEPTTL FIELDS 1 a 1.5
		HSETEX h PXAT 99999999999999 FIELDS 1 b 2
		HPEXPIREAT h 9000000000000000000 FIELDS 1 a
		MSETEX 2 a 1 b 2 PXAT 99999999999999
		SET a 3 IFEQ 1
		BITOP DIFF c a b
		XADD s IDMP p t 99999999999999-0 f v
		XADD s KEEPREF MAXLEN = 5 LIMIT 100 99999999999999-1 f v
		XGROUP CREATE s g 0
		XNACK s g FAIL IDS 2 99999999999999-0 99999999999999-1 RETRYCOUNT 3 FORCE
		XACKDEL s g DELREF IDS 1 99999999999999-1
		BF.ADD f item`
	const outcome = `
		HPEXPIRETIME h FIELDS 2 a b => [:281474976710655 :99999999999999]
		HGET h a                    => "1.5"
		MGET a b c                  => ["3" "2" "\x01"]
		XPENDING s g - + 9          => [["99999999999999-0" "" :-1 :3]]
		XLEN s                      => :1
		BF.EXISTS f item            => :1`
	var stream []byte
	for line := range strings.Lines(log) {
		stream = resp.AppendCommand(stream, strings.Fields(line)...)
	}
	snapshot := "REDIS0014\xff" + strings.Repeat("\x00", 8)

	It("from its replication stream", func() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(listener.Close)
		go func() {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer conn.Close()
			in := bufio.NewReader(conn)
			for request, err := resp.ReadValue(in); err == nil; request, err = resp.ReadValue(in) {
				if request.Items[0].Text == "PSYNC" {
					_, _ = fmt.Fprintf(conn, "+FULLRESYNC %s 0\r\n$%d\r\n%s%s", replication.NewID(), len(snapshot), snapshot, stream)
					_, _ = io.Copy(io.Discard, in)
				}
				_, _ = io.WriteString(conn, "+OK\r\n")
			}
		}()
		replica := replicaAt(listener.Addr().(*net.TCPAddr).Port)
		Eventually(replica.Info, testkit.Patience).WithArguments("master_repl_offset").Should(Equal(strconv.Itoa(len(stream))))
		replica.Play(outcome)
	})

	It("from its append-only file", func() {
		n := servertest.Start()
		n.Kill()
		Expect(os.WriteFile(filepath.Join(n.Dir, "appendonly.aof"), append([]byte(snapshot), stream...), 0o644)).To(Succeed())
		n.Start("--appendonly", "yes")
		n.Play(outcome)
	})
})
