package resp_test

import (
	"bufio"
	"bytes"
	"math"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
)

// parseAll feeds input in pieces of a size, as a socket might.
func parseAll(p resp.Parser, input string, piece int) (requests [][]string, err error) {
	var buf []byte
	for len(input) > 0 {
		n := min(piece, len(input))
		buf, input = append(buf, input[:n]...), input[n:]
		for {
			args, size, err := p.Parse(buf, nil)
			if err != nil {
				return requests, err
			}
			if size == 0 {
				break
			}
			words := []string{}
			for _, arg := range args {
				words = append(words, string(arg))
			}
			requests, buf = append(requests, words), buf[size:]
		}
	}
	return requests, nil
}

var _ = Describe("Parser", func() {
	It("finds the same requests however the bytes are cut", func() {
		long := strings.Repeat("x", 150)
		input := "*2\r\n$3\r\nGET\r\n$0\r\n\r\n" + "SET k \"a\\x00\\n\" 'it\\'s'\r\n" + "\n*0\r\n*-1\r\n" + "*1\r\n$150\r\n" + long + "\r\n"
		for piece := 1; piece <= len(input); piece++ {
			Expect(parseAll(resp.Parser{}, input, piece)).To(Equal([][]string{{"GET", ""}, {"SET", "k", "a\x00\n", "it's"}, {}, {}, {}, {long}}))
		}
	})

	DescribeTable("refuses bad input in Redis's words",
		func(p resp.Parser, input, want string) {
			_, err := parseAll(p, input, 1000)
			Expect(err).To(MatchError("Protocol error: " + want))
		},
		Entry(nil, resp.Parser{}, "*x\r\n", "invalid multibulk length"),
		Entry(nil, resp.Parser{}, "*2147483648\r\n", "invalid multibulk length"),
		Entry(nil, resp.Parser{}, "*1\r\n:1\r\n", "expected '$', got ':'"),
		Entry(nil, resp.Parser{}, "*1\r\n$-1\r\n", "invalid bulk length"),
		Entry(nil, resp.Parser{}, "*1\r\n$536870913\r\n", "invalid bulk length"),
		Entry(nil, resp.Parser{MaxBulk: 5}, "*1\r\n$6\r\n", "invalid bulk length"),
		Entry(nil, resp.Parser{}, "GET \"a\r\n", "unbalanced quotes in request"),
		Entry(nil, resp.Parser{}, "GET \"a\"b\r\n", "unbalanced quotes in request"),
		Entry("long inline", resp.Parser{}, strings.Repeat("a", 70000), "too big inline request"),
		Entry("long count", resp.Parser{}, "*"+strings.Repeat("1", 70000), "too big mbulk count string"),
		Entry("long length", resp.Parser{}, "*1\r\n$"+strings.Repeat("1", 70000), "too big bulk count string"),
		Entry(nil, resp.Parser{Guest: true}, "*11\r\n", "unauthenticated multibulk length"),
		Entry(nil, resp.Parser{Guest: true}, "*1\r\n$16385\r\n", "unauthenticated bulk length"),
	)

	It("allocates nothing for a declared length", func() {
		input := []byte("*2000000000\r\n$500000000\r\nabc")
		Expect(testing.AllocsPerRun(10, func() {
			var p resp.Parser
			_, _, _ = p.Parse(input, nil)
		})).To(BeZero())
	})
})

var _ = Describe("numbers", func() {
	It("reads only canonical integers", func() {
		for text, want := range map[string]int64{"0": 0, "-1": -1, "9223372036854775807": math.MaxInt64, "-9223372036854775808": math.MinInt64} {
			n, ok := resp.ParseInt([]byte(text))
			Expect(ok).To(BeTrue(), text)
			Expect(n).To(Equal(want))
		}
		for _, text := range []string{"", "-", "-0", "01", "+1", " 1", "1 ", "1.0", "9223372036854775808", "-9223372036854775809", "18446744073709551617"} {
			_, ok := resp.ParseInt([]byte(text))
			Expect(ok).To(BeFalse(), text)
		}
	})

	It("reads floats as strtod does, less what Redis refuses", func() {
		for text, want := range map[string]float64{"1e3": 1000, "+.5": 0.5, "0x10": 16, "-inf": math.Inf(-1), "0e-999": 0} {
			f, ok := resp.ParseFloat([]byte(text))
			Expect(ok).To(BeTrue(), text)
			Expect(f).To(Equal(want))
		}
		for _, text := range []string{"", "nan", " 1", "1 ", "1e999", "1e-999", "0x1_0", "one"} {
			_, ok := resp.ParseFloat([]byte(text))
			Expect(ok).To(BeFalse(), text)
		}
	})

	It("prints floats briefly", func() {
		for f, want := range map[float64]string{0.1: "0.1", 3: "3", -2.5: "-2.5", 1e17: "100000000000000000", 1e30: "1e+30", 1.5e-9: "1.5e-9", math.Inf(1): "inf"} {
			Expect(string(resp.AppendFloat(nil, f))).To(Equal(want))
		}
	})
})

var _ = Describe("Writer", func() {
	render := func(resp3 bool) string {
		w := resp.Writer{RESP3: resp3}
		mark := w.Begin()
		w.Map(1)
		w.BulkString("k")
		w.Double(1.5)
		w.Null()
		w.Bool(true)
		w.Error("ERR two\r\n+lines")
		w.End(mark, resp.Set, 4)
		v, err := resp.ReadValue(bufio.NewReader(bytes.NewReader(w.Buf)))
		Expect(err).NotTo(HaveOccurred())
		return v.String()
	}

	It("writes each version's shapes, and keeps an error on one line", func() {
		Expect(render(false)).To(Equal(`[["k" "1.5"] nil :1 -ERR two  +lines]`))
		Expect(render(true)).To(Equal(`~[%["k" ,1.5] nil #t -ERR two  +lines]`))
	})
})

func FuzzParser(f *testing.F) {
	f.Add("*2\r\n$3\r\nGET\r\n$1\r\na\r\nPING \"a\\x41\"\r\n", 3)
	f.Add("*1\r\n$99999999\r\n", 1)
	f.Fuzz(func(t *testing.T, input string, piece int) {
		g := NewWithT(t)
		whole, wholeErr := parseAll(resp.Parser{}, input, len(input))
		cut, cutErr := parseAll(resp.Parser{}, input, max(piece, 1))
		g.Expect(cut).To(Equal(whole))
		g.Expect(cutErr == nil).To(Equal(wholeErr == nil))

		words, ok := resp.SplitArgs(resp.AppendQuoted(nil, []byte(input)))
		g.Expect(ok).To(BeTrue())
		g.Expect(words).To(Equal([][]byte{append([]byte{}, input...)}))
		_, _ = resp.ReadValue(bufio.NewReader(strings.NewReader(input)))
	})
}
