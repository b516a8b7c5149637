package hashes_test

import (
	"fmt"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

var _ = Describe("a hash", func() {
	var n *servertest.Node
	BeforeEach(func() { n = servertest.Start("--hash-max-listpack-entries", "3", "--hash-max-listpack-value", "8") })

	It("is packed until it has too many fields or a long one, and keeps its key's deadline", func() {
		n.Play(`
			HSET h a 1 b 2 c 3     => :3
			PEXPIREAT h 99999999999999
			HSET h a 12345678      => :0
			OBJECT ENCODING h      => "listpack"
			HSET h d 4             => :1
			OBJECT ENCODING h      => "hashtable"
			PEXPIRETIME h          => :99999999999999
			HMGET h a d e          => ["12345678" "4" nil]
			HINCRBY g a 123456789  => :123456789
			OBJECT ENCODING g      => "hashtable"`)
	})

	It("announces changes, and only changes", func() {
		events := n.Events()
		n.Play(`
			HSET h a 1
			HSETNX h a 2 => :0
			HINCRBY h a 1
			HINCRBYFLOAT h a 0.5
			HDEL h b     => :0
			HDEL h a a   => :1
			EXISTS h     => :0`)
		Expect(events()).To(Equal([]string{"hset h", "hincrby h", "hincrbyfloat h", "hdel h", "del h"}))
	})

	It("replicates the result of HINCRBYFLOAT", func() {
		n.Play("HSET h a 0.1")
		effects := n.Effects()
		n.Play(`HINCRBYFLOAT h a 0.2 => "0.3"`)
		Expect(effects()).To(Equal([]string{"HSET h a 0.3"}))
	})

	It("is scanned whole while it grows", func() {
		const lasting = 300
		for i := range lasting {
			n.Do("HSET", "h", fmt.Sprint("old", i), "v")
		}
		seen := map[string]bool{}
		for cursor, step := "0", 0; cursor != "0" || step == 0; step++ {
			reply := n.Do("HSCAN", "h", cursor, "MATCH", "old*", "NOVALUES")
			cursor = reply.Items[0].Text
			for _, field := range reply.Items[1].Texts() {
				seen[field] = true
			}
			for i := range 5 {
				n.Do("HSET", "h", strconv.Itoa(5*step+i), "v")
			}
		}
		Expect(seen).To(HaveLen(lasting))
	})

	It("is independent of its copy", func() {
		n.Play(`
			HSET h a 1 b 2 c 3 d 4
			COPY h g
			HSET h a 9
			HDEL g b
			HMGET h a b => ["9" "2"]
			HMGET g a b => ["1" nil]`)
	})
})
