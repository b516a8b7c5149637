package collection_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

func TestSuite(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "collection")
}

var _ = DescribeTable("pipelined commands allocate only whole chunks", func(fill, request string) {
	const commands = 10_000
	n := servertest.Start()
	allocations := func(format string, distinct int) uint64 {
		var batch strings.Builder
		batch.WriteString("CLIENT REPLY OFF\r\n")
		for i := range commands {
			args := strings.Fields(fmt.Sprintf(format, i*7919%distinct))
			fmt.Fprintf(&batch, "*%d\r\n", len(args))
			for _, arg := range args {
				fmt.Fprintf(&batch, "$%d\r\n%s\r\n", len(arg), arg)
			}
		}
		batch.WriteString("CLIENT REPLY ON\r\n")
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		n.SendRaw(batch.String())
		Expect(n.Next()).To(Equal("+OK"))
		runtime.ReadMemStats(&after)
		return after.Mallocs - before.Mallocs
	}
	for _, size := range []int{20, commands} { // packed, then large
		Expect(allocations(fill, size)).To(BeNumerically("<", commands/5), fill)
		Expect(allocations(request, size)).To(BeNumerically("<", commands/5), request)
	}
	Expect(n.Info("total_error_replies")).To(Equal("0"))
},
	Entry(nil, "SADD s m%d", "SISMEMBER s m%d"),
	Entry(nil, "SADD s %d", "SREM s %d"),
	Entry(nil, "HSET h f%d value", "HGET h f%d"),
	Entry(nil, "HINCRBY h f%d 1", "HDEL h f%d"),
	Entry(nil, "ZADD z %[1]d.5 m%[1]d", "ZRANK z m%d"),
	Entry(nil, "ZINCRBY z 1 m%d", "ZRANGE z %[1]d %[1]d WITHSCORES"),
	Entry(nil, "ZADD z 1 m%d", "ZRANGEBYSCORE z %d +inf LIMIT 0 1"),
)
