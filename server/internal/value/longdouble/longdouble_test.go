package longdouble_test

import (
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/value/longdouble"
)

func TestLongDouble(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "longdouble")
}

func sum(a, b string) string {
	x, okX := longdouble.Parse([]byte(a))
	y, okY := longdouble.Parse([]byte(b))
	if !okX || !okY {
		return "invalid"
	}
	text, ok := longdouble.AppendSum(nil, x, y)
	if !ok {
		return "infinite"
	}
	return string(text)
}

// The sums are those of redis-server 7.0.15 on x86-64.
var _ = DescribeTable("sums", func(a, b, want string) {
	Expect(sum(a, b)).To(Equal(want))
},
	Entry(nil, "0.1", "0.2", "0.3"),
	Entry(nil, "10.50", "0.1", "10.6"),
	Entry(nil, "5.0e3", "2.0e2", "5200"),
	Entry(nil, "1000.1", "0", "1000.09999999999999998"),
	Entry(nil, "9223372036854775807", "1", "9223372036854775808"),
	Entry(nil, "1e30", "1", "1000000000000000000024696061952"),
	Entry(nil, "-1e-30", "0", "0"),
	Entry(nil, "0x1.8", "0X1P2", "5.5"),
	Entry(nil, "+.5", "007.", "7.5"),
	Entry(nil, "0e99999999999999999999", "1", "1"),
	Entry(nil, "1e4932", "1e4932", "infinite"),
	Entry(nil, "Infinity", "-inf", "infinite"),
	Entry(nil, "1e4933", "0", "invalid"),
	Entry(nil, "1e-5000", "0", "invalid"),
	Entry(nil, "1e99999999999999999999", "0", "invalid"),
	Entry(nil, "nan", "0", "invalid"),
	Entry(nil, " 1", "0", "invalid"),
	Entry(nil, "1\n", "0", "invalid"),
	Entry(nil, "1_0", "0", "invalid"),
	Entry(nil, "0b1", "0", "invalid"),
	Entry(nil, "", "0", "invalid"),
)
