package bitmaps_test

import (
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

func TestBitmaps(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Bitmaps")
}

var _ = Describe("bitmaps", func() {
	It("count and search ranges that cut through bytes and words", func() {
		servertest.Start().Play(`
			SETBIT k 3 1 => :0
			SETBIT k 70 1
			SETBIT k 200 1
			BITCOUNT k => :3
			BITCOUNT k 4 200 BIT => :2
			BITCOUNT k 1 -2 => :1
			BITPOS k 1 71 -1 BIT => :200
			BITPOS k 1 9 24 => :-1
			SET ones "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"
			BITPOS ones 0 => :80
			BITPOS ones 0 0 -1 => :-1
			SETBIT k 4294967296 1 => -ERR bit offset is not an integer or out of range`)
	})

	It("pad the shorter operand of BITOP with zeros", func() {
		servertest.Start().Play(`
			MSET long abcdefghij short "\xff\x0f"
			BITOP AND k long short => :10
			GET k => "a\x02\x00\x00\x00\x00\x00\x00\x00\x00"
			BITOP NOT short short => :2
			GET short => "\x00\xf0"
			BITOP OR k missing => :0
			EXISTS k => :0`)
	})

	It("wrap, saturate or fail a field that overflows", func() {
		servertest.Start().Play(`
			BITFIELD k SET u8 #1 250 INCRBY u8 8 10 OVERFLOW SAT INCRBY u8 8 -10 OVERFLOW FAIL INCRBY u8 8 256 => [:0 :4 :0 nil]
			BITFIELD k SET i64 3 9223372036854775807 OVERFLOW SAT INCRBY i64 3 1 OVERFLOW WRAP INCRBY i64 3 1 => [:0 :9223372036854775807 :-9223372036854775808]
			BITFIELD k OVERFLOW SAT SET i5 0 -100 GET i5 0 SET i5 0 -9223372036854775808 GET i5 0 => [:2 :-16 :-16 :15]
			BITFIELD_RO k SET u1 0 1 => -ERR BITFIELD_RO only supports the GET subcommand`)
	})

	It("replicate a string that grew though no bit changed, and keep its deadline", func() {
		n := servertest.Start()
		n.Play("SET k a PXAT 9999999999999")
		effects := n.Effects()
		n.Play(`
			SETBIT k 0 0
			SETBIT k 8 0
			BITFIELD k OVERFLOW FAIL SET u2 16 4 => [nil]
			PEXPIRETIME k => :9999999999999`)
		Expect(effects()).To(Equal([]string{"SETBIT k 8 0", "BITFIELD k OVERFLOW FAIL SET u2 16 4"}))
	})
})
