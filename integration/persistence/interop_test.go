package persistence_test

import (
	"os"
	"path/filepath"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func expectSound(checker, path string) {
	GinkgoHelper()
	status, output := run(testkit.Peer(checker), path)
	Expect(status).To(BeZero(), output)
}

var _ = Describe("Redis's files", func() {
	// The strict setting makes Redis verify the inside of each listpack.
	strict := []string{"--sanitize-dump-payload", "yes"}

	It("go from Redis to Picket and back as an RDB", func() {
		redis := testkit.StartRedis()
		populate(redis, newRand())
		Expect(redis.Dial().Ask("SAVE")).To(Equal("+OK"))
		want := dataOf(redis)

		picket := startOn(testkit.StartPicket, redis.Dir)
		expectData(picket, want)
		Expect(picket.Dial().Ask("FCALL answer 0")).To(Equal(":42"))
		Expect(picket.Dial().Ask("SAVE")).To(Equal("+OK"))
		Expect(read(dumpPath(picket))).To(And(HavePrefix("REDIS0010"), ContainSubstring("picket-ver")))
		expectSound("redis-check-rdb", dumpPath(picket))
		expectData(startOn(testkit.StartRedis, picket.Dir, strict...), want)
	})

	DescribeTable("go from Redis to Picket and back, twice, as an append-only log",
		func(preamble string) {
			rng := newRand()
			node := testkit.StartRedis("--appendonly", "yes", "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes")
			populate(node, rng)
			node.Dial().Do("BGREWRITEAOF")
			awaitRewrite(node)
			for turn, start := range []func(...string) *testkit.Node{testkit.StartPicket, testkit.StartRedis, testkit.StartPicket, testkit.StartRedis} {
				if turn == 3 {
					node.Dial().Do("BGREWRITEAOF")
					awaitRewrite(node)
				}
				populate(node, rng)
				want := dataOf(node)
				shutdown(node)
				expectSound("redis-check-aof", manifestPath(node))
				node = startOn(start, node.Dir, "--appendonly", "yes", "--aof-timestamp-enabled", "yes")
				expectData(node, want)
			}
		},
		Entry("with an RDB base", "yes"),
		Entry("with a base of commands", "no"),
	)

	It("load from the single log file of Redis 6, with its preamble", func() {
		redis := testkit.StartRedis()
		populate(redis, newRand())
		c := redis.Dial()
		c.Do("SAVE")
		c.Do("SET", "late", "1")
		dir := GinkgoT().TempDir()
		write(filepath.Join(dir, "appendonly.aof"), read(dumpPath(redis))+"*3\r\n$3\r\nSET\r\n$4\r\nlate\r\n$1\r\n1\r\n")

		picket := startOn(testkit.StartPicket, dir, withLog...)
		expectData(picket, dataOf(redis))
		shutdown(picket)
		expectData(startOn(testkit.StartRedis, picket.Dir, withLog...), dataOf(redis))
	})

	It("can be fetched with redis-cli --rdb", func() {
		picket, dir := testkit.StartPicket(), GinkgoT().TempDir()
		populate(picket, newRand())
		status, output := run(testkit.Peer("redis-cli"), "-p", strconv.Itoa(picket.Port), "--rdb", filepath.Join(dir, "dump.rdb"))
		Expect(status).To(BeZero(), output)
		expectData(startOn(testkit.StartRedis, dir), dataOf(picket))
	})

	It("load from every public test file", func() {
		files, _ := filepath.Glob(filepath.Join(testkit.Root(), "..", "shared", "rdb", "*.rdb"))
		if len(files) == 0 {
			Skip("the public RDB files are not in ../shared/rdb")
		}
		node := testkit.StartPicket("--enable-debug-command", "yes")
		c := node.Dial()
		for _, path := range files {
			write(dumpPath(node), read(path))
			Expect(c.Ask("DEBUG RELOAD NOSAVE")).To(Equal("+OK"), path)
			want := dataOf(node)
			Expect(c.Ask("DEBUG RELOAD")).To(Equal("+OK"), path)
			expectData(node, want)
			if filepath.Base(path) == "valkey_hash2_with_hfe.rdb" {
				Expect(c.Ask("HPEXPIRETIME hash2-hfe FIELDS 2 F1 F3")).To(Equal("[:2715785640000 :-1]"))
			}
		}
	})

	DescribeTable("are refused by name, and left alone, when they cannot be loaded",
		func(file, words string) {
			dir := GinkgoT().TempDir()
			path := filepath.Join(dir, "dump.rdb")
			write(path, file)
			Expect(refusal(dir, "--save", "1 0")).To(And(ContainSubstring(path), ContainSubstring(words)))
			Expect(read(path)).To(Equal(file))
			Expect(os.ReadDir(dir)).To(HaveLen(1))
		},
		Entry("a newer version", "REDIS0070\xff", "version 70"),
		Entry("module data", "REDIS0010\x07\x03doc\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03", "ReJSON-RL"),
		Entry("a wrong checksum", "REDIS0010\x00\x01k\x01v\xff12345678", "checksum"),
		Entry("a key that appears twice", "REDIS0003\x00\x01k\x01v\x00\x01k\x01w\xff", `key "k" appears twice`),
		Entry("half a file", "REDIS0010\x00\x01k", "cut short"),
		Entry("a database that is not configured", "REDIS0003\xfe\x20\x00\x01k\x01v\xff", "database 32"),
	)
})
